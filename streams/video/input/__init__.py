"""An input's bytes: from a file, a pipe, UDP or RTP."""
