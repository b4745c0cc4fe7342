"""One node's pictures in, its feature records out."""

from collections import deque
from dataclasses import replace

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import Ending, FeatureBatch, ModelSpec
from vqstream.schemas.picture import Picture, Raster

from .model import Place
from .models import MODELS, method_for
from .settings import ChannelSettings
from .signature import sign

MAX_RECORD_BYTES = 900_000
"""Of features in one record. Kafka's default limit is 1 MB."""


class Extraction:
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
        models = [MODELS[name] for name in settings.models]
        specs = [model.spec(settings.options(model.name), raster) for model in models]
        self._steps = [
            (spec, method_for(spec), model.history(raster.timebase)) for spec, model in zip(specs, models, strict=True)
        ]
        self._recent: deque[Picture] = deque(maxlen=1 + max(history for *_, history in self._steps))
        self._frames_per_record = raster.timebase.frames(settings.record_ms / 1000)
        self._batch = FeatureBatch(
            channel, node, run, 0, 0, 0, raster, live, timecode_source, (), [], [], [], {spec: [] for spec in specs}
        )
        self._bytes = 0
        self._first_node = node == settings.nodes[0]

    def add(self, picture: Picture, notes: tuple[str, ...] = ()) -> list[FeatureBatch]:
        """`notes` say what was done to this picture. Returns the records that are now complete."""
        self._recent.append(picture)
        recent = list(self._recent)
        signature = sign(picture)
        place = Place(self._batch.end, self._batch.raster.timebase, self._first_node)
        payloads = {spec: method.extract(recent[-1 - history :], place) for spec, method, history in self._steps}
        size = len(signature) + sum(map(len, payloads.values()))
        if size > MAX_RECORD_BYTES:
            raise InputError(
                f"one frame's features take {size} bytes, past the limit of {MAX_RECORD_BYTES}: "
                "choose settings with a lower bit rate"
            )
        done = self.flush() if notes != self._batch.notes or self._bytes + size > MAX_RECORD_BYTES else []
        if not self._batch.labels:
            self._batch = replace(self._batch, notes=notes, time_us=picture.time_us)
        batch = self._batch
        batch.labels.append(picture.label)
        batch.times_us.append(picture.time_us)
        batch.signatures.append(signature)
        for spec, payload in payloads.items():
            batch.features[spec].append(payload)
        self._bytes += size
        return done + self.flush() if len(batch.labels) >= self._frames_per_record else done

    def drop(self, frames: int) -> list[FeatureBatch]:
        """Account for pictures that reached the tap but will not be added."""
        done = self.flush()
        batch = self._batch
        time_us = batch.time_us + batch.raster.timebase.duration_us(frames)
        self._batch = replace(batch, first=batch.first + frames, dropped=batch.dropped + frames, time_us=time_us)
        self._recent.clear()
        return done

    def flush(self) -> list[FeatureBatch]:
        """The record so far, if it has any frames."""
        return [self._close(None)] if self._batch.labels else []

    def end(self, ending: Ending) -> list[FeatureBatch]:
        return [self._close(ending)]

    def _close(self, ending: Ending | None) -> FeatureBatch:
        batch = self._batch
        features: dict[ModelSpec, list[bytes]] = {spec: [] for spec in batch.features}
        due_us = batch.time_us + batch.raster.timebase.duration_us(len(batch.labels))
        self._batch = replace(
            batch, first=batch.end, dropped=0, time_us=due_us, labels=[], times_us=[], signatures=[], features=features
        )
        self._bytes = 0
        return replace(batch, ending=ending)
