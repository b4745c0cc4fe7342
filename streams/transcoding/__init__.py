"""`transcode`: a real encoder with the loop closed around it. See docs/control.md."""

from .run import TranscodeReport, encode_at, transcode

__all__ = ["TranscodeReport", "encode_at", "transcode"]
