"""A small record of each type, with every optional part present in one of them."""

from dataclasses import replace
from functools import cache

from vqstream.schemas.alarms import Alarm
from vqstream.schemas.checkpoints import Bookmark, Checkpoint, CheckpointPart
from vqstream.schemas.control import Reason, Recommendation
from vqstream.schemas.dead_letters import DeadLetter
from vqstream.schemas.features import ModelSpec, Tick
from vqstream.schemas.picture import PictureFormat
from vqstream.schemas.results import (
    DecisionRow,
    EventRow,
    FrameRows,
    Link,
    PendingFault,
    Position,
    ResultBatch,
    Score,
    ScoreRow,
    Status,
)

from .records import START_US, batches, programme

CUT = PictureFormat(1920, 1080, 16 / 9, 9, 9, 16, fitted=True, area=(0, 8, 2, 14), orientation=6)


@cache
def specimens():
    link, spec = Link("news", "a", "b"), ModelSpec("j240", 1, "{}")
    frames = FrameRows(
        link,
        notes=("scaled to 720\N{MULTIPLICATION SIGN}576",),
        time_us=[START_US, START_US + 40_000],
        timecode=["10:00:00:00", "10:00:00:01"],
        status=[Status.MATCHED, Status.MISSING],
        reference_frame=[0, 2**40],
        processed_frame=[0, None],
        offset_frames=[-3, None],
        aligned_by=["timecode", None],
        certain=[True, None],
        values={"j240_mse": [9.82, None]},
        coded_bytes=[4100, None],
    )
    scores = (Score(38.2, 25, {"mse": 9.82}, [[0.5, 1.5], [2.5, 0.0]], ("a note",)), Score(None, 0))
    window = (link, START_US, "10:00:00:00", START_US + 1_600_000, 40, "j240", "learnt")
    rows = [
        frames,
        *(ScoreRow(link, START_US, "10:00:00:00", 1_000_000, spec, "dB", score) for score in scores),
        ScoreRow(link, START_US, "10:00:00:00", 1_000_000, spec, "dB", scores[0], 40.0, False, 3.9),
        EventRow(link, START_US, None, START_US + 40_000, "missing", 1, "details"),
        EventRow(link, START_US, "10:00:00:00", START_US + 1_000_000, "low_quality", 25, "details", "j240", False),
        DecisionRow(*window, 33.1, 800.0, Reason.LOW, "details", 36.0, 38.0, 1500.0, 0.5),
        DecisionRow(*window, None, None, Reason.NO_DATA, "details"),
    ]
    return (
        *batches("a", programme(2), ending=None),
        *(replace(batch, format=CUT) for batch in batches("a", programme(1), first_label=None)),
        Tick("news"),
        ResultBatch(
            "news",
            "log",
            Position(2**33, 1),
            rows,
            START_US // 1000,
            7,
            [PendingFault(link, START_US, "10:00:00:00", "black")],
        ),
        Alarm("7f3a", *link, "low_quality", "j240", True, START_US, "10:00:00:00", START_US + 960_000, "details"),
        Checkpoint("log", 3, 5, {"news": "{}"}, {"news": "{}"}),
        Checkpoint("log", 3, 5, {}, topic_id="id", bookmark=Bookmark(4, START_US // 1000, 2**32 - 1), sequence=7),
        CheckpointPart("7f3a", 1, 2, b"\xff"),
        DeadLetter("vq.features", 1, 7, "the record has no value", b"\xff", None),
        Recommendation("7f3a", *link, START_US, "10:00:00:00", "low", 1500.0, 0.5, "details"),
    )
