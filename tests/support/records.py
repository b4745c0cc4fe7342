"""Feature records made in memory, and a join to feed them to."""

from collections import Counter
from fractions import Fraction
from itertools import count

import numpy as np

from vqstream.operators.alarms import ChannelAlarms
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.join import ChannelJoin
from vqstream.operators.join.score.full_reference import no_pictures
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas import Timebase
from vqstream.schemas.features import Ending, Tick
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import EventRow, FrameRows, ScoreRow

START_US = 1_772_388_000_000_000
PAL = Timebase(Fraction(25))


def settings(**keys):
    return ChannelSettings.read({"nodes": ["a", "b"], "calibrate": "off"} | keys)


def programme(length, seed=0):
    """Small luma pictures, each a step of a random walk."""
    steps = np.random.default_rng(seed).normal(size=(length + 20, 32, 32))
    pictures = np.empty_like(steps)
    picture = steps[0] * 40
    for at, step in enumerate(steps):
        pictures[at] = picture = 0.97 * picture + 10 * step
    return list((pictures[20:] + 128).clip(16, 235).astype(np.uint8))


def batches(
    node, pictures, *, first_label=0, labels=None, timebase=PAL, live=False, ending=Ending.FINISHED, delay_s=0, **keys
):
    """A tap's records. A picture of None is one that the tap dropped. `first_label=None` means no timecode."""
    height, width = next(picture for picture in pictures if picture is not None).shape
    run, channel = keys.pop("run", node), keys.pop("channel", "news")
    extraction = Extractor(
        settings(**keys),
        channel=channel,
        node=node,
        run=run,
        raster=Raster(width, height, timebase),
        live=live,
        timecode_source=None if first_label is None else "container",
    )
    made = []
    for at, picture in enumerate(pictures):
        label = (labels[at] if labels else (first_label or 0) + at) % timebase.day
        time_us = START_US + round(1e6 * delay_s) + timebase.duration_us(at)
        made += extraction.drop(1) if picture is None else extraction.add(Picture(picture, None, 8, label, time_us))
    return made + (extraction.end(ending) if ending else extraction.flush())


class Joined:
    """A join, its log and its rows."""

    def __init__(self, *records, pictures=no_pictures, **keys):
        self.settings, self._pictures = settings(**keys), pictures
        self.join = ChannelJoin("news", self.settings, None, pictures)
        self.rows, self.log, self.now_ms = [], {}, 0
        self._offsets = count()
        self.feed(*records)

    def feed(self, *records):
        for record in records:
            self.log[offset := next(self._offsets)] = record
            self.rows += self.join.feed(record, offset, self.now_ms)
        return self

    def play(self, *records):
        """Feed each record at the time of its first frame, as live taps would."""
        for record in sorted(records, key=lambda record: record.time_us):
            self.now_ms = max(self.now_ms, (record.time_us - START_US) // 1000)
            self.feed(record)
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.now_ms += 1000
            self.feed(Tick("news"))
        return self

    def restart(self):
        """Go on from a checkpoint."""
        self.join = ChannelJoin("news", self.settings, self.join.save(), self._pictures)
        self.join.refill({offset: self.log[offset] for offset in self.join.needed_offsets()})

    def column(self, name):
        runs = [row for row in self.rows if isinstance(row, FrameRows)]
        absent = {id(run): [None] * len(run.status) for run in runs}
        return [value for run in runs for value in getattr(run, name, None) or run.values.get(name, absent[id(run)])]

    @property
    def frames(self):
        """(status, reference index, processed index) for each row."""
        return list(zip(*map(self.column, ("status", "reference_frame", "processed_frame")), strict=True))

    @property
    def pairs(self):
        return [(ours, theirs) for status, ours, theirs in self.frames if status == "matched"]

    @property
    def statuses(self):
        return Counter(map(str, self.column("status")))

    @property
    def scores(self):
        return [row for row in self.rows if isinstance(row, ScoreRow)]

    @property
    def events(self):
        return [row for row in self.rows if isinstance(row, EventRow)]

    @property
    def incidents(self):
        return [(event.kind, event.frames) for event in self.events]


class Alarmed(Joined):
    """With the alarms that a worker would send."""

    def __init__(self, *records, **keys):
        super().__init__(**keys)
        self.alarms, self.watcher = [], ChannelAlarms("news")
        self.watcher.watch(self.settings, self.join.view)
        self.feed(*records)

    def feed(self, *records):
        for record in records:
            known = len(self.rows)
            super().feed(record)
            self.alarms += self.watcher.update(record, self.rows[known:], str(len(self.log)))
        return self

    def restart(self):
        super().restart()
        self.watcher = ChannelAlarms("news", self.watcher.save())
        self.watcher.watch(self.settings, self.join.view)

    @property
    def raised(self):
        """(link, kind) of each."""
        return [(alarm.from_node + alarm.to_node, alarm.kind) for alarm in self.alarms if alarm.raised]

    @property
    def standing(self):
        cleared = {alarm.id for alarm in self.alarms if not alarm.raised}
        return [alarm.kind for alarm in self.alarms if alarm.id not in cleared]
