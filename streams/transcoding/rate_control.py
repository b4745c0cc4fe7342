"""Rate control: chooses each window's quantiser by a quality band, a bit rate, or a worker's recommendations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from vqstream.operators.control.controller import Controller, ControlVerdict
from vqstream.operators.control.laws import Measurement
from vqstream.operators.control.rate import RateLaw
from vqstream.operators.control.settings import LawSettings
from vqstream.schemas.control import Reason

from .encoder import MODEL, CodedWindow, Encoder, QualityMeter
from .input import Window

_RATE_TOLERANCE = 0.1
"""A window that misses its share of the bit rate by less is kept. The next one makes up for it."""
_RATE_STEP = 8


class Attempt(NamedTuple):
    coded: CodedWindow
    multiplier: float = 1
    """What the law would do to its quantiser."""
    miss: float = 0
    """ln of the factor by which its bit rate is off. 0 where it will do."""
    quality: float | None = None
    verdict: ControlVerdict | None = None


class RateControl(ABC):
    def __init__(self, encoder: Encoder, window_frames: int, tries: int = 1) -> None:
        self._encoder, self.window_frames, self._tries = encoder, window_frames, tries
        self._quantiser = encoder.codec.usual

    def code(self, window: Window) -> Attempt:
        """The best of up to `tries`."""
        # A short last window is mostly its I picture, so that its bit rate misleads.
        tries = 1 if window.first and 2 * len(window.frames) < self.window_frames else self._tries
        attempts = [self._attempt(window, self._quantiser)]
        while len(attempts) < tries and (last := attempts[-1]).miss and self._corrected(last) != last.coded.quantiser:
            attempts.append(self._attempt(window, self._corrected(last)))
        best = self._accept(window, min(attempts, key=lambda attempt: attempt.miss))
        self._quantiser = self._corrected(best)
        return best

    @abstractmethod
    def _attempt(self, window: Window, quantiser: float) -> Attempt: ...

    def _accept(self, window: Window, attempt: Attempt) -> Attempt:
        return attempt

    def _corrected(self, attempt: Attempt) -> float:
        """The quantiser to use next."""
        return self._encoder.codec.clamp(attempt.coded.quantiser * attempt.multiplier)


class BandControl(RateControl):
    def __init__(self, encoder: Encoder, settings: LawSettings, tries: int) -> None:
        super().__init__(encoder, settings.window_frames, tries)
        self._meter, self._controller = QualityMeter(encoder.codec, encoder.params), Controller(settings, MODEL)
        self._measured = self._quantiser
        """The quantiser of the last window that the controller saw."""

    def _attempt(self, window: Window, quantiser: float) -> Attempt:
        coded = self._encoder.encode(window, quantiser)
        quality = self._meter.quality(window, coded)
        verdict = self._controller.decide(Measurement(quality, coded.kbit_per_s), quantiser / self._measured)
        self._measured, multiplier = quantiser, verdict.quantiser_multiplier or 1
        if multiplier == 1 or verdict.new_kbit_per_s is None:
            return Attempt(coded, 1, 0, quality, verdict)
        if self._encoder.codec.clamp(quantiser * multiplier) == quantiser:
            details = f"{verdict.details}; the quantiser is at its {'finest' if multiplier < 1 else 'coarsest'}"
            verdict = verdict._replace(reason=Reason.UNREACHABLE, details=details)
        assert verdict.new_kbit_per_s
        return Attempt(coded, multiplier, abs(math.log(verdict.new_kbit_per_s / coded.kbit_per_s)), quality, verdict)


class BitRateControl(RateControl):
    def __init__(self, encoder: Encoder, kbit_per_s: float, window_frames: int, tries: int) -> None:
        super().__init__(encoder, window_frames, tries)
        self._period_s = float(1 / encoder.params.timebase.rate)
        self._law = RateLaw(kbit_per_s, window_frames * self._period_s)

    def _attempt(self, window: Window, quantiser: float) -> Attempt:
        return self._judge(self._encoder.encode(window, quantiser))

    def _accept(self, window: Window, attempt: Attempt) -> Attempt:
        self._law.spend(attempt.coded.kbit_per_s, len(window.frames) * self._period_s)
        return self._judge(attempt.coded)

    def _judge(self, coded: CodedWindow) -> Attempt:
        multiplier = self._law.multiplier(coded.kbit_per_s)
        miss = abs(math.log(multiplier))
        return Attempt(coded, max(1 / _RATE_STEP, min(multiplier, _RATE_STEP)), miss if miss > _RATE_TOLERANCE else 0)


class RecommendedControl(RateControl):
    def __init__(self, encoder: Encoder, window_frames: int, multiplier_at: Callable[[int], float]) -> None:
        """`multiplier_at` gives the multiplier for the pictures from a label on."""
        super().__init__(encoder, window_frames)
        self._multiplier_at = multiplier_at

    def _attempt(self, window: Window, quantiser: float) -> Attempt:
        quantiser = self._encoder.codec.clamp(quantiser * self._multiplier_at(window.labels[0]))
        return Attempt(self._encoder.encode(window, quantiser))
