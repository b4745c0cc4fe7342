"""The Arrow schemas of the tables, and rows in that form. docs/reference/tables.md describes each column."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from itertools import chain
from operator import attrgetter, iadd
from typing import Any

import numpy as np
import pyarrow as pa

from .results import DecisionRow, EventRow, FrameRows, Link, Row, ScoreRow

TIME = pa.timestamp("us", tz="UTC")
_NOTES = pa.field("notes", pa.list_(pa.string()))
_COMMON = [
    # The type that pyarrow and pandas give the `channel=` folder. They refuse a file whose own column differs.
    pa.field("channel", pa.dictionary(pa.int32(), pa.string())),
    pa.field("from_node", pa.string()),
    pa.field("to_node", pa.string()),
    pa.field("time", TIME),
    pa.field("timecode", pa.string()),
]
_FRAMES = [
    pa.field("status", pa.string()),
    pa.field("reference_frame", pa.int64()),
    pa.field("processed_frame", pa.int64()),
    pa.field("offset_frames", pa.int32()),
    pa.field("aligned_by", pa.string()),
    pa.field("certain", pa.bool_()),
]
_BY_FRAME = ("timecode", *(field.name for field in _FRAMES))
"""The columns that `FrameRows` holds under the same names."""
SCORES = pa.schema(
    [
        *_COMMON,
        pa.field("end_time", TIME),
        pa.field("model", pa.string()),
        pa.field("value", pa.float64()),
        pa.field("unit", pa.string()),
        pa.field("frames", pa.int32()),
        pa.field("parts", pa.map_(pa.string(), pa.float64())),
        pa.field("damage_map", pa.list_(pa.list_(pa.float32()))),
        pa.field("model_version", pa.int32()),
        pa.field("parameters", pa.string()),
        _NOTES,
        pa.field("threshold", pa.float64()),
        pa.field("within_threshold", pa.bool_()),
        pa.field("mos", pa.float64()),
    ]
)
EVENTS = pa.schema(
    [
        *_COMMON,
        pa.field("end_time", TIME),
        pa.field("kind", pa.string()),
        pa.field("frames", pa.int64()),
        pa.field("details", pa.string()),
        pa.field("model", pa.string()),
        pa.field("first_link", pa.bool_()),
    ]
)
DECISIONS = pa.schema(
    [
        *_COMMON,
        pa.field("end_time", TIME),
        pa.field("frames", pa.int32()),
        pa.field("model", pa.string()),
        pa.field("law", pa.string()),
        pa.field("quality", pa.float64()),
        pa.field("kbit_per_s", pa.float64()),
        pa.field("band_low", pa.float64()),
        pa.field("band_high", pa.float64()),
        pa.field("reason", pa.string()),
        pa.field("new_kbit_per_s", pa.float64()),
        pa.field("quantiser_multiplier", pa.float64()),
        pa.field("details", pa.string()),
    ]
)


@lru_cache(maxsize=16)
def frames_schema(model_columns: tuple[str, ...]) -> pa.Schema:
    results = (pa.field(name, pa.float64()) for name in model_columns)
    return pa.schema([*_COMMON, *_FRAMES, _NOTES, pa.field("coded_bytes", pa.int64()), *results])


def to_tables(rows: Sequence[Row], model_columns: Iterable[str], *, empty: bool = True) -> dict[str, pa.Table]:
    """The tables by name. `model_columns` are the per-frame results that `frames` always has.

    `empty` says whether to include the tables that none of the rows belong to.
    """
    tables = {}
    if (runs := [row for row in rows if isinstance(row, FrameRows)]) or empty:
        tables["frames"] = _frames(runs, model_columns)
    for name, schema, records in (
        ("scores", SCORES, [_score(row) for row in rows if isinstance(row, ScoreRow)]),
        ("events", EVENTS, [_event(row) for row in rows if isinstance(row, EventRow)]),
        ("decisions", DECISIONS, [_decision(row) for row in rows if isinstance(row, DecisionRow)]),
    ):
        if records or empty:
            tables[name] = _table(schema, records)
    return tables


def _frames(runs: Sequence[FrameRows], model_columns: Iterable[str]) -> pa.Table:
    measured = dict.fromkeys(chain.from_iterable(run.values for run in runs))
    # A column from a model that only the join has installed is kept, not dropped.
    names = tuple(dict.fromkeys(chain(model_columns, measured)))
    schema = frames_schema(names)
    if not runs:
        return schema.empty_table()
    values: dict[str, Iterable[Sequence[Any]]] = {name: map(attrgetter(name), runs) for name in _BY_FRAME}
    values["time"] = (run.time_us for run in runs)
    values["coded_bytes"] = (run.coded_bytes or _nulls(run) for run in runs)
    values |= {name: [run.values.get(name) or _nulls(run) for run in runs] for name in measured}
    columns = {name: pa.array(reduce(iadd, each, []), schema.field(name).type) for name, each in values.items()}
    columns |= _run_columns(runs, schema)
    unmeasured = pa.nulls(len(columns["time"]), pa.float64())
    return pa.Table.from_arrays([columns.get(name, unmeasured) for name in schema.names], schema=schema)


def _nulls(run: FrameRows) -> Sequence[Any]:
    return [None] * len(run.status)


def _run_columns(runs: Sequence[FrameRows], schema: pa.Schema) -> dict[str, pa.Array]:
    """The link and the notes. They seldom change, so each is converted once and repeated by Arrow."""
    distinct: dict[tuple[Any, ...], int] = {}
    numbers = [distinct.setdefault((*run.link, run.notes), len(distinct)) for run in runs]
    indices = pa.array(np.repeat(numbers, [len(run.status) for run in runs]))
    columns = zip((*Link._fields, "notes"), zip(*distinct, strict=True), strict=True)
    return {name: pa.array(values, schema.field(name).type).take(indices) for name, values in columns}


def _score(row: ScoreRow) -> tuple[Any, ...]:
    score = row.score
    return (
        *row.link,
        row.time_us,
        row.timecode,
        row.time_us + row.duration_us,
        row.spec.model,
        score.value,
        row.unit,
        score.frames,
        score.parts,
        score.damage_map,
        row.spec.version,
        row.spec.parameters,
        score.notes,
        row.threshold,
        row.within_threshold,
        row.mos,
    )


def _event(row: EventRow) -> tuple[Any, ...]:
    when = row.time_us, row.timecode, row.end_time_us
    return (*row.link, *when, row.kind, row.frames, row.details, row.model, row.first_link)


def _decision(row: DecisionRow) -> tuple[Any, ...]:
    rest = DECISIONS.names[DECISIONS.names.index("end_time") + 1 :]
    return (*row.link, row.time_us, row.timecode, row.end_time_us, *(getattr(row, name) for name in rest))


def _table(schema: pa.Schema, rows: list[tuple[Any, ...]]) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=schema) if rows else schema.empty_table()
