"""Record types, their wire format, table schemas and timecode. Only the names in `__all__` are public."""

from .errors import InputError, RecordError, ServiceError, VqstreamError
from .timecode import Timebase

__all__ = ["InputError", "RecordError", "ServiceError", "Timebase", "VqstreamError"]
