"""Converts decoded frames to the pictures that models receive."""
