"""Extracts the features of one node's pictures, and batches them into records."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import NO_MARK, Answers, Ending, FeatureBatch, Shift
from vqstream.schemas.picture import Picture, PictureFormat, Raster

from ..calibration.profiles import Profiles, Schedule
from ..kernels.signature import sign
from ..models.catalogue import MODELS, method_for
from ..models.descriptor import AnsweringMethod, FrameContext
from ..settings import ChannelSettings

MAX_RECORD_BYTES = 900_000
"""Of features in one record. Kafka's default limit is 1 MB."""


class Extractor:
    def __init__(
        self,
        settings: ChannelSettings,
        *,
        channel: str,
        node: str,
        run: str,
        raster: Raster,
        live: bool,
        timecode_source: str | None,
    ) -> None:
        specs = [settings.spec(name, raster) for name in settings.models_needing("features", "one node")]
        methods = {spec: method_for(spec) for spec in specs}
        upstream = settings.topology.references(node)
        self.answering = {
            spec: each for spec, each in methods.items() if upstream and isinstance(each, AnsweringMethod)
        }
        """The models that this node answers. Its records have room for that, which `AidedExtractor` fills."""
        self._steps = [
            (spec, method, MODELS[spec.model].history(raster.timebase))
            for spec, method in methods.items()
            if spec not in self.answering or not settings.topology.is_far_end(node)
        ]
        self.history = max((history for *_, history in self._steps), default=0)
        """How many earlier pictures a frame's features depend on."""
        self._recent: deque[Picture] = deque(maxlen=1 + self.history)
        self._frames_per_record = raster.timebase.frames(settings.record_ms / 1000)
        self.schedule = Schedule(raster.timebase.nominal) if settings.calibrate == "auto" else None
        self._first_node = settings.topology.is_source(node)
        self._bytes = 0
        self.record = FeatureBatch(
            *(channel, node, run, 0, 0, 0, raster, live, timecode_source, (), [], [], []),
            features={spec: [] for spec, *_ in self._steps},
            answers=tuple(Answers(start, spec, [], []) for start in upstream for spec in self.answering),
        )
        """The record that is being filled."""

    def add(
        self,
        picture: Picture,
        notes: tuple[str, ...] = (),
        profiles: Profiles | None = None,
        form: PictureFormat | None = None,
    ) -> list[FeatureBatch]:
        """`notes` say what was done to this picture. Returns the records that are now complete.

        Where a shift has been undone, `profiles` are those from before.
        """
        self._recent.append(picture)
        recent = list(self._recent)
        signature = sign(picture)
        place = FrameContext(self.record.end, self.record.raster.timebase, self._first_node)
        payloads = {spec: method.extract(recent[-1 - history :], place) for spec, method, history in self._steps}
        due = self.schedule and self.schedule.due(place.frame, picture.label)
        means = (profiles or Profiles.of(picture)).packed() if due else b""
        size = len(signature) + len(means) + sum(map(len, payloads.values()))
        if size > MAX_RECORD_BYTES:
            raise InputError(
                f"one frame's features take {size} bytes, past the limit of {MAX_RECORD_BYTES}: "
                "choose settings with a lower bit rate"
            )
        changed = notes != self.record.notes or form != self.record.format
        done = self.flush() if changed or self._bytes + size > MAX_RECORD_BYTES else []
        if not self.record.labels:
            self.record = replace(self.record, notes=notes, format=form, time_us=picture.time_us)
        batch = self.record
        if means:
            batch.profiles[len(batch.labels)] = means
        batch.labels.append(picture.label)
        batch.times_us.append(picture.time_us)
        batch.signatures.append(signature)
        if picture.coded_bytes is not None:
            batch.coded_bytes.append(picture.coded_bytes)
        for spec, payload in payloads.items():
            batch.features[spec].append(payload)
        for answers in batch.answers:
            answers.payloads.append(None)
            answers.marks.append(NO_MARK)
        self._bytes += size
        return done + self.flush() if len(batch.labels) >= self._frames_per_record else done

    def resume(self, first: int, earlier: Sequence[Picture], schedule: Schedule | None) -> None:
        """Before any picture is added: continue a run at frame `first`, where another extraction left it."""
        self.record = replace(self.record, first=first)
        self._recent.extend(earlier)
        self.schedule = self.schedule and (schedule or self.schedule)

    def correct(self, shift: Shift, stretch: tuple[int, int]) -> list[FeatureBatch]:
        """State what was undone in the pictures from here on, and their measured scaling."""
        if (shift, stretch) == (self.record.shift, self.record.stretch):
            return []
        done = self.flush()
        self.record = replace(self.record, shift=shift, stretch=stretch)
        return done

    def drop(self, frames: int) -> list[FeatureBatch]:
        """Account for pictures that reached the tap but will not be added."""
        done = self.flush()
        batch = self.record
        time_us = batch.time_us + batch.raster.timebase.duration_us(frames)
        self.record = replace(batch, first=batch.first + frames, dropped=batch.dropped + frames, time_us=time_us)
        self._recent.clear()
        return done

    def flush(self) -> list[FeatureBatch]:
        """The record so far, if it has any frames."""
        return [self._close(None)] if self.record.labels else []

    def end(self, ending: Ending) -> list[FeatureBatch]:
        return [self._close(ending)]

    def _close(self, ending: Ending | None) -> FeatureBatch:
        batch = self.record
        self.record = replace(
            batch,
            first=batch.end,
            dropped=0,
            time_us=batch.time_us + batch.raster.timebase.duration_us(len(batch.labels)),
            labels=[],
            times_us=[],
            signatures=[],
            coded_bytes=[],
            features={spec: [] for spec in batch.features},
            profiles={},
            answers=tuple(answers._replace(payloads=[], marks=[]) for answers in batch.answers),
        )
        self._bytes = 0
        return replace(batch, ending=ending)
