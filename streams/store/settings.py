"""The `[results]` table."""

from pathlib import Path
from typing import Self

from pydantic import Field

from vqstream.operators.section import Section


class ResultsSettings(Section):
    path: str = Field(default="results", min_length=1)
    flush_s: float = Field(default=30, gt=0)
    """The longest that a decided row waits before it is in a file."""

    def relative_to(self, folder: Path) -> Self:
        return self.model_copy(update={"path": str(folder.absolute() / Path(self.path).expanduser())})
