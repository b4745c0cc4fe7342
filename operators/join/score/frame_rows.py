"""A link's decisions, and what the models measured of them, as rows of `frames`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from math import isfinite

from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import FrameRows, Link

from ...models.catalogue import MODELS
from ...models.descriptor import FramePair, Measures
from .decision import Decision
from .frame_pairs import unanswered
from .specs import link_notes


def frame_rows(
    link: Link,
    decisions: Sequence[Decision],
    pairs: Mapping[ModelSpec, Sequence[FramePair]],
    found: Sequence[tuple[str, ...]],
) -> Iterator[FrameRows]:
    """One for each run of frames that have the same notes. `found` has those that the join made for each decision."""
    notes = list(found)
    for spec, column in pairs.items():
        for at, pair in enumerate(column):
            notes[at] += unanswered(link, spec, pair)
    columns = {
        name: [_finite(pair.measures, column) for pair in pairs[spec]]
        for spec in pairs
        for column, name in enumerate(MODELS[spec.model].stored_columns)
    }
    start = 0
    known: dict[tuple[int, int], tuple[str, ...]] = {}
    for at, (reference, processed) in enumerate(decision.batches for decision in decisions):
        if (records := (id(reference), id(processed))) not in known:
            known[records] = link_notes(reference, processed)
        notes[at] = known[records] + notes[at]
    for shared, group in groupby(notes):
        run = decisions[start : start + len(list(group))]
        yield FrameRows(
            link,
            notes=shared,
            time_us=[decision.slot.time_us for decision in run],
            timecode=[decision.timecode for decision in run],
            status=[decision.slot.status for decision in run],
            reference_frame=[decision.reference and decision.reference.run_index for decision in run],
            processed_frame=[decision.processed and decision.processed.run_index for decision in run],
            offset_frames=[decision.offset_frames for decision in run],
            aligned_by=[decision.aligned_by for decision in run],
            certain=[decision.certain for decision in run],
            values={name: column[start : start + len(run)] for name, column in columns.items()},
            coded_bytes=[decision.processed and decision.processed.coded_bytes for decision in run],
        )
        start += len(run)


def _finite(measures: Measures | None, column: int) -> float | None:
    return None if measures is None or not isfinite(value := float(measures[column])) else value
