"""The `[worker]` table."""

from pydantic import Field

from vqstream.operators.section import Section


class WorkerSettings(Section):
    checkpoint_s: float = Field(default=10, gt=0)
    stall_s: float = Field(default=300, gt=0)
    """A worker that gets nowhere for this long exits."""
