"""Runs a replay: feeds a recorded log to the join, and writes the rows.

Locks and window boundaries depend on all that came before, and a record may come long after its frames' time. So every
record goes through the join, and the range only chooses among the rows.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError, RecordError
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import DecisionRow, EventRow, FrameRows, ScoreRow

from ..archive.frames import ArchivedFrames
from ..config import Config, with_keys
from ..frames.fetcher import FrameFetcher, KafkaFrames, Records
from ..kafka.codec import RecordCodec
from ..kafka.reader import Reader
from ..pipeline.join import LogJoin
from ..sheets.class_files import with_class_files
from ..store.folder import Folder
from ..store.parquet import row_count
from .output import PartitionWriter, check_apart, claim
from .partitions import RecordedPartition, archived_topics, from_archive, from_kafka
from .span import Span

_TABLE_OF = {FrameRows: "frames", ScoreRow: "scores", EventRow: "events", DecisionRow: "decisions"}
_PROGRESS_RECORDS = 64


@dataclass
class ReplayReport:
    records: int = 0
    """Of the chosen channels."""
    unusable: int = 0
    """Those that a worker would send to the dead-letter topic."""
    rows: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(_TABLE_OF.values(), 0)))
    """What this run added to each table."""
    notes: list[str] = field(default_factory=list)


def replay(
    config: Config,
    out: Folder,
    *,
    archive: Folder | None = None,
    channels: Sequence[str] = (),
    span: Span | None = None,
    changes: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ReplayReport:
    """No channels means all of them. `changes` are channel settings, such as `{"j240.window_s": 10}`.

    `progress` is called with the number of offsets done, and of all.
    """
    check_apart(out, Folder(config.results.path))
    chosen = {name: _with_changes(config.channel(name), changes or {}) for name in channels or config.channels}
    run = _Replay(chosen, span or Span(), out)
    with ExitStack() as stack:
        frames: Records
        if archive:
            topics = archived_topics(archive, config.kafka)
            partitions, frames = from_archive(archive, topics.features), ArchivedFrames(archive, topics.frames).records
        else:
            partitions = from_kafka(config.kafka, stack.enter_context(closing(Reader(config.kafka))), run.keys)
            frames = stack.enter_context(closing(KafkaFrames(config.kafka, RecordCodec(config.kafka)))).records
        claim(out, run.request())
        done, total = 0, sum(len(partition.offsets) for partition in partitions)
        for partition in partitions:
            stack.callback(partition.records.close)  # before the reader that it uses
            for offset in run.play(partition, FrameFetcher(frames)):
                if offset % _PROGRESS_RECORDS == 0:
                    progress(done + offset - partition.offsets.start, total)
            progress(done := done + len(partition.offsets), total)
    return run.finish()


def _with_changes(settings: ChannelSettings, changes: Mapping[str, Any]) -> ChannelSettings:
    if not changes:
        return settings
    return ChannelSettings.read(with_class_files(with_keys(settings.model_dump(exclude_unset=True), changes)))


class _Replay:
    def __init__(self, channels: Mapping[str, ChannelSettings], span: Span, out: Folder) -> None:
        self._channels, self._span, self._out = channels, span, out
        self.keys = {name.encode() for name in channels}
        self._report = ReplayReport()
        self._runs: set[tuple[str, str]] = set()
        """The channel and tap run of each feature record so far."""

    def request(self) -> dict[str, Any]:
        """Everything but the log that the rows depend on."""
        return {
            "version": version("vqstream"),
            "channels": sorted(self._channels),
            "settings": {name: settings.model_dump(mode="json") for name, settings in self._channels.items()},
            "range": asdict(self._span),
        }

    def play(self, partition: RecordedPartition, frames: FrameFetcher) -> Iterator[int]:
        """Yields each record's offset."""
        join, report = LogJoin(self._channels, frames.picture), self._report
        writer = PartitionWriter(self._out, partition.log, partition.partition)
        holes_passed: dict[tuple[str, str], int] = {}
        for entry, record in partition.records:
            yield entry.offset
            if entry.key not in self.keys:
                continue
            rows = None
            with suppress(RecordError):
                if isinstance(record, FeatureBatch):
                    # What lay in a hole will never come, and the log has no ticks to end a wait for it.
                    node, holes = (record.channel, record.node), len(partition.holes)
                    rows = join.feed(entry, record, hurry=holes_passed.get(node, 0) < holes)
                    holes_passed[node] = holes
                    self._check_parameters(record)
                elif record:
                    rows = join.feed(entry, record)
            report.records += 1
            report.unusable += rows is None
            for row in writer.add(entry.offset, self._span.select(rows or ())):
                report.rows[_TABLE_OF[type(row)]] += row_count(row)
        writer.flush()
        report.notes += (
            f"partition {partition.partition} lacks offsets {hole[0]} to {hole[-1]}: "
            "locks and windows after them may differ from the live run's"
            for hole in partition.holes
        )
        report.notes += (
            f"{name}: the log ends while frames or a window are undecided, so they have no rows yet"
            for name, channel in join.joins.items()
            if channel.unsettled
        )

    def finish(self) -> ReplayReport:
        seen = {channel for channel, _ in self._runs}
        notes = [f"{name}: the log holds no features" for name in self._channels if name not in seen]
        self._report.notes = list(dict.fromkeys([*self._report.notes, *notes]))
        return self._report

    def _check_parameters(self, batch: FeatureBatch) -> None:
        """Say so where a setting asks for other features than the taps sent, since it can have no effect."""
        if (batch.channel, batch.run) in self._runs:
            return
        self._runs.add((batch.channel, batch.run))
        settings = self._channels[batch.channel]
        for spec in batch.features:
            if spec.model in settings.models:
                with suppress(InputError):
                    if settings.spec(spec.model, batch.raster) == spec:
                        continue
                self._report.notes.append(
                    f"{batch.channel}: {spec.model} was recorded with {spec.parameters}, which a replay cannot change"
                )
