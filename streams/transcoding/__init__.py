"""`transcode`: an MPEG-2 or H.264 encoder under closed-loop rate control. See docs/reference/control.md."""
