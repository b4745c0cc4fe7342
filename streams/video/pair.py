"""The two inputs of a comparison."""

from collections.abc import Iterator
from contextlib import contextmanager

from vqstream.schemas.picture import Shape

from .source import Source


@contextmanager
def open_pair(reference: str, processed: str, start_us: int, raw: str | None) -> Iterator[tuple[Source, Source]]:
    with Source(reference, start_us=start_us, raw=raw) as ours, Source(processed, start_us=start_us, raw=raw) as theirs:
        yield ours, theirs


def common_shape(reference: Source, processed: Source) -> Shape:
    return reference.raster.shape
