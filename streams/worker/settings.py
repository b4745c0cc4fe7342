"""The `[worker]` table."""

from pydantic import Field, field_validator

from vqstream.operators.section import Section

from ..kafka.address import split_address


class WorkerSettings(Section):
    checkpoint_s: float = Field(default=10, gt=0)
    stall_s: float = Field(default=300, gt=0)
    """A worker that gets nowhere for this long exits. It fails its health check after half of it."""
    max_channels: int = Field(default=1000, ge=1)
    """A worker leaves partitions past this many channels untouched, for more workers to take."""
    listen: str = "127.0.0.1:0"
    """For metrics and health checks. Port 0 takes any free one, so that workers can share a host."""

    @field_validator("listen")
    @classmethod
    def _check_address(cls, listen: str) -> str:
        split_address(listen)
        return listen
