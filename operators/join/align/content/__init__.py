"""Alignment by picture content, with a Viterbi search over signatures."""
