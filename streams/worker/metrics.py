"""What a worker tells Prometheus. docs/reference/metrics.md describes each metric."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Protocol

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, FrameRows, Link, PendingFault, Row, ScoreRow, Status

_METRICS = {
    "records_total": "Records that a role has taken from its topic.",
    "dead_letters_total": "Records that a role could not use.",
    "partitions": "Partitions that a role holds.",
    "lag_records": "Records in a partition that its role has yet to take.",
    "stalled_seconds": "How long a role has been getting nowhere.",
    "link_locked": "1 where the link's two sides are aligned, 0 where they cannot be.",
    "link_offset_frames": "The processed label minus the reference label, for the last matched picture.",
    "link_score": "A model's score for the link's last window.",
    "link_last_frame_timestamp_seconds": "When the last frame that the link decided was seen.",
    "link_frames_total": "Frames decided, by status.",
    "link_events_total": "Incidents that have ended, by kind.",
}

Sample = tuple[str, Mapping[str, str], float]


@dataclass
class _LinkMeter:
    # Each status starts at zero, or Prometheus would miss its first rise.
    frames: Counter[Status] = field(default_factory=lambda: Counter(dict.fromkeys(Status, 0)))
    events: Counter[str] = field(default_factory=Counter)
    gauges: dict[str, float] = field(default_factory=dict)
    scores: dict[tuple[str, str], float | None] = field(default_factory=dict)
    unmatched: set[Status] = field(default_factory=set)
    """The statuses since the last match."""

    def note(self, row: Row | PendingFault) -> None:
        match row:
            case EventRow():
                self.events[row.kind] += 1
            case ScoreRow():
                self.scores[row.spec.model, row.unit] = row.score.value
            case FrameRows(status=[_, *_]):
                self._note_frames(row)
            case PendingFault():
                self.scores.clear()
                if row.kind == EventKind.NO_LOCK:
                    self._note_lock(False, None)

    def samples(self, link: Mapping[str, str]) -> Iterator[Sample]:
        yield from ((name, link, value) for name, value in self.gauges.items())
        yield from (("link_frames_total", {**link, "status": key.value}, n) for key, n in self.frames.items())
        yield from (("link_events_total", {**link, "kind": kind}, n) for kind, n in self.events.items())
        for (model, unit), value in self.scores.items():
            if value is not None:
                yield "link_score", {**link, "model": model, "unit": unit}, value

    def _note_frames(self, rows: FrameRows) -> None:
        self.frames.update(rows.status)
        self.gauges["link_last_frame_timestamp_seconds"] = rows.time_us[-1] / 1e6
        if Status.MATCHED not in rows.status and Status.REPEATED not in rows.status:
            self.scores.clear()  # or a dead link would show its last good score for ever
        since = set()
        for status, offset in zip(reversed(rows.status), reversed(rows.offset_frames), strict=True):
            if status is Status.MATCHED:
                self.unmatched.clear()
                self._note_lock(True, offset)
                break
            since.add(status)
        self.unmatched |= since
        # Once a link has had a lock, another programme is extra and the right one missing.
        if Status.UNLOCKED in self.unmatched or {Status.EXTRA, Status.MISSING} <= self.unmatched:
            self._note_lock(False, None)

    def _note_lock(self, locked: bool, offset: int | None) -> None:
        self.gauges["link_locked"] = int(locked)
        if offset is None:
            self.gauges.pop("link_offset_frames", None)
        else:
            self.gauges["link_offset_frames"] = offset


class Meter:
    """One role's counts. The role's thread writes them, and the endpoint's threads read them."""

    def __init__(self) -> None:
        self.records = self.dead_letters = 0
        self._links: dict[tuple[int, Link], _LinkMeter] = {}
        self._lock = Lock()

    def note(self, partition: int, rows: Iterable[Row | PendingFault]) -> None:
        with self._lock:
            for row in rows:
                if (partition, row.link) not in self._links:
                    self._links[partition, row.link] = _LinkMeter()
                self._links[partition, row.link].note(row)

    def keep(self, partitions: Collection[int]) -> None:
        """Forget the links of all other partitions: their new owner speaks for them."""
        with self._lock:
            self._links = {key: meter for key, meter in self._links.items() if key[0] in partitions}

    def link_samples(self) -> list[Sample]:
        with self._lock:
            # A channel is in two partitions for a while after the topic is widened. A series may appear only once.
            newest = {link: meter for (_, link), meter in self._links.items()}
            return [sample for link, meter in newest.items() for sample in meter.samples(link._asdict())]


class RoleStatus(Protocol):
    """A running role, as other threads see it."""

    @property
    def role(self) -> str: ...
    @property
    def meter(self) -> Meter: ...
    @property
    def lags(self) -> dict[int, int | None]: ...
    @property
    def stalled_s(self) -> float: ...
    @property
    def ready(self) -> bool: ...
    @property
    def failure(self) -> str | None: ...


class WorkerCollector(Collector):
    def __init__(self, roles: Sequence[RoleStatus]) -> None:
        self._roles = roles

    def collect(self) -> Iterable[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(f"vqstream_{name}", text)
            for name, text in _METRICS.items()
        }
        for role in self._roles:
            for name, labels, value in _samples(role):
                families[name].add_sample(f"vqstream_{name}", dict(labels), value)
        return families.values()


def _samples(status: RoleStatus) -> Iterator[Sample]:
    role, lags = {"role": status.role}, status.lags
    yield "records_total", role, status.meter.records
    yield "dead_letters_total", role, status.meter.dead_letters
    yield "partitions", role, len(lags)
    yield "stalled_seconds", role, status.stalled_s
    for partition, lag in lags.items():
        if lag is not None:
            yield "lag_records", role | {"partition": str(partition)}, lag
    yield from status.meter.link_samples()
