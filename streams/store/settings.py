"""The `[results]` table."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator

from vqstream.schemas.section import Section

from .bucket import is_url, split_url


class ResultsSettings(Section):
    path: str = Field(default="results", min_length=1)
    """A folder, or `s3://BUCKET/PREFIX`."""
    flush_s: float = Field(default=30, gt=0)
    """The longest that a decided row waits before it is in a file."""

    def relative_to(self, folder: Path) -> Self:
        if is_url(self.path):
            return self
        return self.model_copy(update={"path": str(folder.absolute() / Path(self.path).expanduser())})

    @field_validator("path")
    @classmethod
    def _check_url(cls, path: str) -> str:
        if is_url(path):
            split_url(path)
        return path
