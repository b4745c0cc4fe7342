"""Feature extraction: one node's pictures in, its feature records out."""
