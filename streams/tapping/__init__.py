"""Taps: a node's video in, its features or pictures out to Kafka."""
