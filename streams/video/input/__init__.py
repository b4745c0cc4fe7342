"""An input's bytes: from a file, a pipe, UDP, RTP, an HLS playlist or numbered images."""
