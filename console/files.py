"""Writes the commands' output files atomically, and never over an input."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from vqstream.schemas.errors import InputError
from vqstream.streams.store import nfs


def refuse_overwriting(out: Path | None, inputs: Iterable[Path]) -> None:
    if out and out.is_file() and any(each.is_file() and each.samefile(out) for each in inputs):
        raise InputError(f"{out} is an input, and would be lost: write to another file")


def write_whole(out: Path, text: str) -> None:
    """A failure leaves an earlier file as it was."""
    target = Path(os.path.realpath(out))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if out.exists() and not out.is_file():  # such as /dev/stdout
            out.write_text(text, encoding="utf-8")
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8")
            nfs.rename(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
