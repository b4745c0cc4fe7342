"""The usual case, held by column: frames that are matched one to one, in records that are all alike."""

from collections.abc import Sequence
from itertools import repeat
from typing import Self

import numpy as np

from vqstream.schemas.features import FeatureBatch, ModelSpec
from vqstream.schemas.results import FrameRows, Link, Status

from ...incidents.faults import is_black
from ...models.catalogue import MODELS, method_for
from ...models.descriptor import FramePair
from ..buffer.timeline import Frame
from .decision import Decision, Slot
from .specs import link_notes


class _Columns:
    """One end's frames."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self.batches: Sequence[FeatureBatch]
        self.batches, self.places, self.labels, self.times_us, _, _, self.signatures, self.seen = zip(
            *frames, strict=True
        )

    def is_uniform(self) -> bool:
        first = self.batches[0]
        records = [batch for batch, at in zip(self.batches, self.places, strict=True) if not at]
        traits = {(batch.notes, batch.shift, batch.stretch, batch.timecode_source) for batch in (first, *records)}
        return len(traits) == 1 and all(self.seen)

    def payloads(self, spec: ModelSpec) -> list[bytes]:
        return [batch.features[spec][at] for batch, at in zip(self.batches, self.places, strict=True)]

    def run_indices(self) -> list[int | None]:
        start = self.batches[0].first + self.places[0]
        return list(range(start, start + len(self.places)))


class MatchedSpan:
    """It gives the rows that its frames would, one `Decision` at a time."""

    def __init__(self, first: Decision, frames: tuple[list[Frame], list[Frame]], certain: list[bool | None]) -> None:
        self.first, self._frames, self._certain = first, frames, certain
        self._reference, self._processed = map(_Columns, frames)
        assert first.slot.reference is not None and first.slot.processed is not None
        numbers = (range(start, start + len(certain)) for start in (first.slot.reference, first.slot.processed))
        self.slots = list(map(Slot, repeat(Status.MATCHED), *numbers, self._reference.times_us))

    @classmethod
    def of(cls, first: Decision, frames: tuple[list[Frame], list[Frame]], certain: list[bool | None]) -> Self | None:
        """None where some frame needs a decision of its own: it is black or unseen, or its record or offset differs."""
        span = cls(first, frames, certain)
        reference, processed = span._reference, span._processed
        offsets = set(map(int.__sub__, processed.labels, reference.labels))
        steady = len(offsets) == 1 and frames[0][0].timebase.nominal == frames[1][0].timebase.nominal
        usual = steady and reference.is_uniform() and processed.is_uniform()
        return span if usual and not any(map(is_black, processed.signatures)) else None

    @property
    def signatures(self) -> tuple[Sequence[bytes], Sequence[bytes]]:
        return self._reference.signatures, self._processed.signatures

    def with_profiles(self) -> list[tuple[int, Decision]]:
        """The first pair and those that calibration can learn from, with their places."""
        return [
            (at, Decision(slot, reference, processed))
            for at, (slot, reference, processed) in enumerate(zip(self.slots, *self._frames, strict=True))
            if not at or reference.at in reference.batch.profiles or processed.at in processed.batch.profiles
        ]

    def measure(self, spec: ModelSpec) -> tuple[list[FramePair], dict[str, list[float | None]]]:
        """For a model that needs only features: its input, and its columns of `frames`."""
        sent, shown = self._reference.payloads(spec), self._processed.payloads(spec)
        measures, names = (
            np.asarray(method_for(spec).measure(sent, shown, self.first.area)),
            MODELS[spec.model].stored_columns,
        )
        stored = measures[:, : len(names)].T.astype(np.float64)
        finite = np.isfinite(stored)
        columns = (stored if finite.all() else np.where(finite, stored, None)).tolist()  # type: ignore[call-overload]
        return list(map(FramePair, repeat(Status.MATCHED), sent, shown, measures)), dict(
            zip(names, columns, strict=True)
        )

    def rows(self, link: Link, notes: tuple[str, ...], values: dict[str, list[float | None]]) -> FrameRows:
        first, reference, processed, count = self.first, self._reference, self._processed, len(self.slots)
        places = zip(processed.batches, processed.places, strict=True)
        return FrameRows(
            link,
            notes=link_notes(*first.batches) + notes,
            time_us=list(reference.times_us),
            timecode=list(map(first.frame.timebase.format, reference.labels)),
            status=[Status.MATCHED] * count,
            reference_frame=reference.run_indices(),
            processed_frame=processed.run_indices(),
            offset_frames=[first.offset_frames] * count,
            aligned_by=[first.aligned_by] * count,
            certain=self._certain,
            values=values,
            coded_bytes=[batch.coded_bytes[at] if batch.coded_bytes else None for batch, at in places],
        )
