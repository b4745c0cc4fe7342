"""Records to and from the dictionaries that Avro reads and writes. What comes in is checked here, once."""

from collections.abc import Sized
from dataclasses import fields
from fractions import Fraction
from functools import lru_cache
from math import inf
from operator import itemgetter
from typing import Any

from .alarms import Alarm
from .checkpoints import Bookmark, Checkpoint, CheckpointPart
from .control import Reason, Recommendation
from .dead_letters import DeadLetter
from .errors import InputError
from .features import PROFILE_BITS, SIGNATURE_BYTES, Answers, Ending, FeatureBatch, FramePlace, ModelSpec, Shift, Tick
from .frames import MAX_CHUNKS, FrameChunk, FrameCodec, FrameHeader, Packing, PixelFormat
from .names import check_name
from .picture import MAX_HEIGHT, MAX_WIDTH, PictureFormat, Raster, check_size
from .results import (
    DecisionRow,
    EventRow,
    FrameRows,
    Link,
    PendingFault,
    Position,
    ResultBatch,
    Row,
    Score,
    ScoreRow,
    Status,
)
from .timecode import Timebase
from .times import MAX_TIME_US

Record = (
    FeatureBatch | Tick | FrameChunk | ResultBatch | Alarm | Recommendation | Checkpoint | CheckpointPart | DeadLetter
)
Datum = dict[str, Any]

MAX_BATCH_FRAMES = 3000
MAX_TEXT = 16_000
MAX_FRAME_TEXT = MAX_TEXT // 2  # a frame's notes go into a feature record, beside the models' parameters
MAX_FRAME_INDEX = 2**48

_FLAT: dict[str, type[Record]] = {"Tick": Tick, "CheckpointPart": CheckpointPart}
_BAD_SIGNATURE = f"a signature is not {SIGNATURE_BYTES} bytes"
_STATUSES = {status.value: status for status in Status}


def to_datum(record: Record) -> Datum:
    match record:
        case FeatureBatch():
            return _run_fields(record) | {
                "features": [spec._asdict() | {"payloads": payloads} for spec, payloads in record.features.items()],
                "profiles": [{"at": at, "means": means} for at, means in record.profiles.items()],
                "answers": [answers._asdict() | answers.spec._asdict() for answers in record.answers],
                "pictures": [place._asdict() | {"offsets": list(place.offsets)} for place in record.pictures],
            }
        case FrameChunk(header=header, packing=packing):
            payload = packing._asdict() | {"pixel_format": str(packing.pixel_format)}
            return _run_fields(header) | payload | {"number": record.number, "count": record.count, "data": record.data}
        case ResultBatch():
            rows = [(f"vqstream.{type(row).__name__}", _row_datum(row)) for row in record.rows]
            pending = [fault._asdict() | fault.link._asdict() for fault in record.pending]
            return _fields(record) | record.position._asdict() | {"rows": rows, "pending": pending}
        case Checkpoint(bookmark=bookmark):
            return _fields(record) | {"bookmark": bookmark and bookmark._asdict()}
        case _:
            return _fields(record)


def from_datum(name: str, datum: Datum) -> Record:
    """Raises InputError where the datum fits its schema but makes no sense."""
    if "channel" in datum:
        check_name(datum["channel"])
    if name == "FeatureBatch":
        return _feature_batch(datum)
    if name == "FrameChunk":
        return _frame_chunk(datum)
    if name == "ResultBatch":
        return _result_batch(datum)
    if name == "Checkpoint":
        datum.update(bookmark=datum["bookmark"] and Bookmark(**datum["bookmark"]))
        return Checkpoint(**datum)
    if name == "Alarm":
        _check_times(datum["time_us"], datum["decided_us"], datum["end_time_us"] or 0)
        check_name(datum["from_node"])
        check_name(datum["to_node"])
        return Alarm(**datum)
    if name == "Recommendation":
        return _recommendation(datum)
    if name == "DeadLetter":
        _check_ints(datum["partition"])
        return DeadLetter(**datum)
    return _FLAT[name](**datum)


def _fields(record: Any) -> Datum:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _run_fields(record: FeatureBatch | FrameHeader) -> Datum:
    raster = record.raster
    return _fields(record) | {
        "width": raster.width,
        "height": raster.height,
        "interlaced": raster.interlaced,
        "rate_numerator": raster.timebase.rate.numerator,
        "rate_denominator": raster.timebase.rate.denominator,
        "drop_frame": raster.timebase.drop_frame,
        "shift_right": record.shift.right,
        "shift_down": record.shift.down,
        "stretch_across": record.stretch[0],
        "stretch_down": record.stretch[1],
        "format": record.format and _format_datum(record.format),
    }


@lru_cache(maxsize=256)
def _format_datum(form: PictureFormat) -> Datum:
    return form._asdict() | {"area": form.area and list(form.area)}


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise InputError(fault)


def _check_ints(*numbers: int) -> None:
    """For each of Avro's ints that has no narrower range of its own: fastavro reads any long as one."""
    _require(not numbers or -(2**31) <= min(numbers) <= max(numbers) < 2**31, "an int does not fit 32 bits")


def _check_times(*times_us: int) -> None:
    _require(not times_us or 0 <= min(times_us) <= max(times_us) < MAX_TIME_US, "a time is outside 1970 to 2200")


_GEOMETRY = itemgetter(
    *("width", "height", "interlaced", "rate_numerator", "rate_denominator", "drop_frame"),
    *("shift_right", "shift_down", "stretch_across", "stretch_down"),
)


@lru_cache(maxsize=256)
def _geometry(
    width: int, height: int, interlaced: bool, numerator: int, denominator: int, drop_frame: bool, *moves: int
) -> tuple[Raster, Shift, tuple[int, int]]:
    """Records share these, and so all that a timebase has worked out."""
    _check_ints(numerator, denominator)
    _require(denominator > 0, "the frame rate has no positive denominator")
    timebase = Timebase(Fraction(numerator, denominator), drop_frame)
    _require(
        0 < width <= MAX_WIDTH and 0 < height <= MAX_HEIGHT,
        f"its picture size is outside 1x1 to {MAX_WIDTH}x{MAX_HEIGHT}",
    )
    _require(
        all(abs(pixels) < side for pixels, side in zip(moves, (width, height) * 2, strict=True)),
        "its shift or stretch is larger than the picture",
    )
    return Raster(width, height, timebase, interlaced), Shift(*moves[:2]), (moves[2], moves[3])


_FORMAT = itemgetter(*PictureFormat._fields)


def _picture_format(datum: Datum, raster: Raster) -> PictureFormat:
    area = datum["area"]
    if area is not None:
        inside = len(area) == 4 and 0 <= area[0] < area[1] <= raster.height and 0 <= area[2] < area[3] <= raster.width
        _require(inside, "its area is not a part of its raster")
        datum["area"] = tuple(area)
    return _checked_format(*_FORMAT(datum))


@lru_cache(maxsize=256)
def _checked_format(*values: Any) -> PictureFormat:
    form = PictureFormat(*values)
    check_size(form.width, form.height)
    _require(form.aspect is None or 0 < form.aspect < inf, "its aspect ratio is not a positive number")
    codes = form.matrix, form.primaries, form.transfer
    _require(
        0 <= min(codes) <= max(codes) < 2**16 and 0 <= form.orientation < 8, "its colour or orientation is unknown"
    )
    return form


def _run(datum: Datum, first: int, labels: list[int]) -> dict[str, Any]:
    """The fields that feature records and frames share."""
    raster, shift, stretch = _geometry(*_GEOMETRY(datum))
    _require(0 <= datum["dropped"] <= first < MAX_FRAME_INDEX, "its frame indices are out of range")
    _require(not labels or 0 <= min(labels) <= max(labels) < raster.timebase.day, "a timecode lies outside the day")
    _check_times(datum["time_us"])
    return {
        "channel": datum["channel"],
        "node": check_name(datum["node"]),
        "run": check_name(datum["run"]),
        "dropped": datum["dropped"],
        "time_us": datum["time_us"],
        "raster": raster,
        "live": datum["live"],
        "timecode_source": datum["timecode_source"],
        "notes": tuple(datum["notes"]),
        "ending": datum["ending"] and Ending(datum["ending"]),
        "shift": shift,
        "stretch": stretch,
        "format": datum["format"] and _picture_format(datum["format"], raster),
    }


def _check_texts(limit: int, what: str, *texts: str) -> None:
    if sum(map(len, texts)) + len(texts) > limit:
        raise InputError(f"its {what} pass {limit} characters")


def _frame_chunk(datum: Datum) -> FrameChunk:
    run = _run(datum, datum["index"], [datum["label"]])
    header = FrameHeader(index=datum["index"], label=datum["label"], coded_bytes=datum["coded_bytes"], **run)
    form = FrameCodec(datum["codec"]), PixelFormat.parse(datum["pixel_format"])
    packing = Packing(*form, datum["size"], datum["checksum"], datum["samples_checksum"])
    chunk = FrameChunk(header, packing, datum["number"], datum["count"], datum["data"])
    _check_texts(MAX_FRAME_TEXT, "notes", *header.notes, header.timecode_source or "")
    _require(header.index + 1 < MAX_FRAME_INDEX, "its frame indices are out of range")
    _require((header.coded_bytes or 0) >= 0, "a frame's size is negative")
    _require(0 <= chunk.number < chunk.count <= MAX_CHUNKS, f"it is not one of up to {MAX_CHUNKS} chunks")
    if header.ending:
        _require((chunk.count, packing.size) == (1, 0), "it ends a run, and yet has a payload")
    else:
        packing.check(header.raster)
    return chunk


def _feature_batch(datum: Datum) -> FeatureBatch:
    batch = FeatureBatch(
        **_run(datum, datum["first"], datum["labels"]),
        first=datum["first"],
        labels=datum["labels"],
        times_us=datum["times_us"],
        signatures=datum["signatures"],
        features={_spec(features): features["payloads"] for features in datum["features"]},
        unusable=datum["unusable"],
        coded_bytes=datum["coded_bytes"],
        **(_rare_fields(datum) if datum["profiles"] or datum["answers"] or datum["pictures"] else {}),
    )
    count, sizes = len(batch.labels), batch.coded_bytes or batch.labels
    if count > MAX_BATCH_FRAMES:
        raise InputError(f"it holds {count} frames, past the limit of {MAX_BATCH_FRAMES}")
    _check_lengths(count, batch.times_us, batch.signatures, sizes, *batch.features.values())
    _require(not sizes or min(sizes) >= 0, "a frame's size is negative")
    _require(0 <= batch.unusable <= batch.dropped, "its frame indices are out of range")
    _require({*map(len, batch.signatures)} <= {SIGNATURE_BYTES}, _BAD_SIGNATURE)
    specs = [*batch.features, *[answers.spec for answers in batch.answers]]
    texts = [*batch.notes, batch.timecode_source or "", *[spec.model + spec.parameters for spec in specs]]
    _check_texts(MAX_TEXT, "notes and parameters", *texts)
    _check_times(*batch.times_us)
    return batch


def _rare_fields(datum: Datum) -> dict[str, Any]:
    """Those of a feature record that are mostly empty."""
    count, size = len(datum["labels"]), ((datum["width"] + datum["height"]) * PROFILE_BITS + 7) // 8
    profiles = {each["at"]: each["means"] for each in datum["profiles"]}
    answers = tuple(Answers(check_name(a["upstream"]), _spec(a), a["payloads"], a["marks"]) for a in datum["answers"])
    pictures = [FramePlace(p["partition"], tuple(p["offsets"]), p["checksum"]) for p in datum["pictures"]]
    _check_lengths(count, pictures or datum["labels"], *(column for a in answers for column in (a.payloads, a.marks)))
    for partition, offsets, _ in pictures:
        _require(
            0 < len(offsets) <= MAX_CHUNKS and min(partition, *offsets) >= 0, "a picture's place is not in any topic"
        )
        _check_ints(partition)
    fit = all(0 <= at < count and len(means) == size for at, means in profiles.items())
    _require(fit, "its profiles do not fit its frames")
    return {"profiles": profiles, "answers": answers, "pictures": pictures}


def _check_lengths(count: int, *lists: Sized) -> None:
    _require({*map(len, lists)} == {count}, "its lists do not have one item per frame")


def _result_batch(datum: Datum) -> ResultBatch:
    _check_ints(datum["part"])
    channel, position = datum["channel"], Position(datum["offset"], datum["part"])
    rows = [_row(channel, row) for row in datum["rows"]]
    pending = [PendingFault(_link(channel, fault), **fault) for fault in datum["pending"]]
    _check_times(*(fault.time_us for fault in pending))
    return ResultBatch(channel, datum["log"], position, rows, datum["stamp_ms"], datum["sequence"], pending)


def _recommendation(datum: Datum) -> Recommendation:
    _check_times(datum["time_us"])
    check_name(datum["from_node"])
    check_name(datum["to_node"])
    _require(
        0 < datum["new_kbit_per_s"] < inf and 0 < datum["quantiser_multiplier"] < inf,
        "its bit rate or multiplier is not a positive number",
    )
    return Recommendation(**datum)


def _spec(datum: Datum) -> ModelSpec:
    _check_ints(datum["version"])
    return ModelSpec(datum["model"], datum["version"], datum["parameters"])


def _row_datum(row: Row) -> Datum:
    datum = _fields(row) | row.link._asdict()
    if isinstance(row, ScoreRow):
        datum |= row.spec._asdict() | _fields(row.score)
    return datum


def _link(channel: str, datum: Datum) -> Link:
    """It takes the two nodes out of the datum."""
    return Link(channel, check_name(datum.pop("from_node")), check_name(datum.pop("to_node")))


def _row(channel: str, datum: Datum) -> Row:
    link = _link(channel, datum)
    datum.update(runs=tuple(datum["runs"]))
    if "status" in datum:
        columns = [column for name, column in datum.items() if name not in ("notes", "values", "coded_bytes", "runs")]
        columns.append(datum["coded_bytes"] or datum["status"])
        _require(len({len(c) for c in (*columns, *datum["values"].values())}) == 1, "its columns differ in length")
        _check_times(*datum["time_us"])
        _check_ints(*filter(None, datum["offset_frames"]))
        statuses = [_STATUSES.get(name) or Status(name) for name in datum["status"]]  # the call only to refuse it
        datum.update(notes=tuple(datum["notes"]), status=statuses)
        return FrameRows(link, **datum)
    if "kind" in datum:
        _check_times(datum["time_us"], datum["end_time_us"])
        return EventRow(link, **datum)
    _check_ints(datum["frames"])
    if "reason" in datum:
        _check_times(datum["time_us"], datum["end_time_us"])
        datum.update(reason=Reason(datum["reason"]))
        return DecisionRow(link, **datum)
    _check_times(datum["time_us"], datum["duration_us"])
    score = Score(datum["value"], datum["frames"], datum["parts"], datum["damage_map"], tuple(datum["notes"]))
    when = datum["time_us"], datum["timecode"], datum["duration_us"]
    verdicts = datum["threshold"], datum["within_threshold"], datum["mos"]
    return ScoreRow(link, *when, _spec(datum), datum["unit"], score, *verdicts, datum["runs"])
