"""The errors that vqstream raises on purpose. Each message names the input, the cause and, where known, the cure."""


class VqstreamError(Exception):
    """Base of them all."""


class InputError(VqstreamError, ValueError):
    """A file, a setting or an argument cannot be used."""


class RecordError(InputError):
    """One record cannot be used. The records around it still can."""


class ServiceError(VqstreamError):
    """The broker or the results store failed."""
