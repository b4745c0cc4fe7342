"""One channel's controller: gathers the join's rows into windows, and acts on those that are valid."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from vqstream.schemas.control import Reason
from vqstream.schemas.events import EventKind
from vqstream.schemas.features import DAMAGED, FeatureBatch, Tick
from vqstream.schemas.results import DecisionRow, EventRow, FrameRows, Link, Row, Status
from vqstream.schemas.state import StateCodec

from .controller import Controller, ControllerState, ControlVerdict
from .lag import Lag
from .laws import Measurement
from .metrics import CONTROL_METRICS
from .settings import ControlledLink, ControlSettings
from .window import ControlWindow

_IGNORED_CHANGES, _IGNORED_GROWTH, _LEAST_SHARE = 3, math.log(4), 0.1
"""An encoder is not following once this many changes, which ask for this much in all, have had this share of it."""


@dataclass(slots=True)
class _Streak:
    """Changes in one direction."""

    kbit_per_s: float
    """Before the first."""
    changes: int = 0
    growth: float = 0


@dataclass(slots=True)
class ControlState:
    subject: str = ""
    """The link and the model. State saved for any other is discarded."""
    controller: ControllerState = field(default_factory=ControllerState)
    lag: Lag = field(default_factory=Lag)
    window: ControlWindow | None = None
    applied: float = 1
    """The last multiplier, until a window has measured its effect."""
    frames_to_wait: int = 0
    streak: _Streak | None = None


STATE = StateCodec("control", ControlState)


class ChannelControl:
    def __init__(
        self,
        channel: str,
        controlled: ControlledLink,
        settings: ControlSettings,
        open_events: Callable[[Link], Iterable[EventRow]],
        saved: str | None = None,
    ) -> None:
        """`open_events` gives the join's incidents that have no row yet."""
        self._settings, self._model, self._open_events = settings, controlled.model, open_events
        self._link, subject = Link(channel, controlled.from_node, controlled.to_node), " ".join(controlled)
        state = STATE.load(saved) if saved else ControlState()
        self._state = state if state.subject == subject else ControlState(subject)
        self._controller = Controller(self._settings, self._model, self._state.controller)

    def update(self, record: FeatureBatch | Tick, rows: Sequence[Row], stamp_ms: int) -> list[DecisionRow]:
        """Call it with each record that the join has been fed, the rows that came of it, and its timestamp."""
        if isinstance(record, FeatureBatch) and record.node == self._link.to_node:
            self._state.lag.observe(record, stamp_ms)
        own = [row for row in rows if row.link == self._link]
        if not own:
            return []
        events = [*(row for row in own if isinstance(row, EventRow)), *self._open_events(self._link)]
        black = [range(event.time_us, event.end_time_us) for event in events if event.kind == EventKind.BLACK]
        return [each for row in own if isinstance(row, FrameRows) for each in self._read(row, black, stamp_ms)]

    def save(self) -> str:
        return STATE.dump(self._state)

    def _read(self, rows: FrameRows, black: Sequence[range], stamp_ms: int) -> Iterator[DecisionRow]:
        state, blank = self._state, [None] * len(rows.status)
        values, sizes = rows.values.get(CONTROL_METRICS[self._model].column, blank), rows.coded_bytes or blank
        damaged = any(note.endswith(DAMAGED) for note in rows.notes)
        for at, (status, time_us, frame) in enumerate(
            zip(rows.status, rows.time_us, rows.processed_frame, strict=True)
        ):
            if status is Status.CONVERTED and frame is None:
                continue
            window = state.window = state.window or ControlWindow(time_us, rows.timecode[at])
            window.add(status, values[at], sizes[at])
            if damaged:
                window.add_fault(Reason.TRANSMISSION, "a tap read a damaged stream")
            if any(time_us in span for span in black):
                window.add_fault(Reason.TRANSMISSION, f"{self._link.to_node} showed black")
            if window.frames >= self._settings.window_frames:
                state.window = None
                behind_s = 0 if frame is None else state.lag.behind_s(frame, stamp_ms)
                yield replace(self._close(window, time_us, behind_s), runs=rows.runs)

    def _close(self, window: ControlWindow, last_us: int, behind_s: float) -> DecisionRow:
        settings, rate = self._settings, self._state.lag.rate
        quality = CONTROL_METRICS[self._model].score(max(0, window.total / window.scored)) if window.scored else None
        kbit_per_s = 8 * window.coded_bytes / window.sized * rate / 1000 if window.coded_bytes else None
        if behind_s > settings.stale_s:
            window.add_fault(Reason.STALE, f"the encoder has run on for more than stale_s = {settings.stale_s:g} since")
        if quality is None:
            window.add_fault(Reason.NO_DATA, f"{self._model} scored no frame")
        if kbit_per_s is None:
            window.add_fault(Reason.NO_DATA, f"{self._link.to_node} reports no bit rate")
        verdict = self._hold(window)
        if verdict is None:
            assert quality is not None and kbit_per_s is not None
            verdict = self._act(Measurement(quality, kbit_per_s), behind_s)
        when = window.time_us, window.timecode, last_us + round(1e6 / rate), window.frames
        return DecisionRow(self._link, *when, self._model, settings.law, quality, kbit_per_s, **verdict._asdict())

    def _hold(self, window: ControlWindow) -> ControlVerdict | None:
        state = self._state
        waiting, state.frames_to_wait = state.frames_to_wait > 0, max(0, state.frames_to_wait - window.frames)
        if fault := window.fault:
            self._controller.forget()
            return ControlVerdict(*fault)
        if waiting:
            return ControlVerdict(Reason.WAITING, "these frames may have been coded before the last change")
        return None

    def _act(self, window: Measurement, behind_s: float) -> ControlVerdict:
        state = self._state
        verdict = self._controller.decide(window, state.applied)
        state.applied = verdict.quantiser_multiplier or 1
        if verdict.new_kbit_per_s is None or state.applied == 1:
            state.streak = None
            return verdict
        state.frames_to_wait = math.ceil((behind_s + self._settings.delay_s) * state.lag.rate)
        if self._is_ignored(window, math.log(verdict.new_kbit_per_s / window.kbit_per_s)):
            details = f"{verdict.details}; the encoder does not follow, or is at the end of its range"
            return verdict._replace(reason=Reason.UNREACHABLE, details=details)
        return verdict

    def _is_ignored(self, window: Measurement, growth: float) -> bool:
        """Whether the encoder has ignored the changes before this one."""
        streak = self._state.streak
        achieved = math.log(window.kbit_per_s / streak.kbit_per_s) / streak.growth if streak and streak.growth else 0
        if streak is None or streak.growth * growth <= 0 or achieved > _LEAST_SHARE:
            streak = self._state.streak = _Streak(window.kbit_per_s)
        ignored = streak.changes >= _IGNORED_CHANGES and abs(streak.growth) >= _IGNORED_GROWTH
        streak.changes += 1
        streak.growth += growth
        return ignored
