"""Model C's method: each second's features at both ends, and a window's VQM."""

from collections.abc import Sequence
from math import ceil, floor
from statistics import fmean

import numpy as np

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from ..bt1885 import luma_change, same_format
from ..descriptor import AnsweringMethod, Calibration, DisplayedFrame, FrameContext, FramePair, Region
from ..pooling import MeanOfWindows, displayed_span
from .area import MIN_BLOCKS
from .features import SHIFTS, UNSHIFTED, Y, block_features
from .parameters import WEIGHTS, ati_parameters, block_parameters, vqm
from .payload import Second, SourceFeatures, VqmLayout
from .quantisers import Floats

MIN_SECONDS = 4


def frames_per_second(timebase: Timebase) -> int:
    return ceil(timebase.rate)


def _ati_lag(timebase: Timebase) -> int:
    return ceil(timebase.rate / 5)


def _starts_second(frame: int, timebase: Timebase) -> bool:
    """Seconds keep up with the clock: at 29.97 frames/s, about every 33rd begins on its predecessor's last frame."""
    return frame >= 0 and ceil(floor(frame / timebase.rate) * timebase.rate) == frame


class VqmMethod(MeanOfWindows, AnsweringMethod):
    def __init__(self, layout: VqmLayout) -> None:
        self._layout, self._area = layout, layout.area

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        length = frames_per_second(place.timebase)
        first_second = place.frame < length
        second = b""
        if _starts_second(place.frame + 1 - length, place.timebase):
            features = self._features(pictures, length, gain=1)
            second = b"" if features is None else self._layout.quantise(features[:, UNSHIFTED])
        ati = self._ati(pictures, place.timebase, margin=self._area.reach * first_second)
        return self._layout.write_reference(SourceFeatures(ati, first_second, second))

    def accepts(self, payload: bytes) -> bool:
        return self._layout.accepts_reference(payload)

    def bit_rate(self, timebase: Timebase) -> float:
        return self._layout.bit_rate(float(timebase.rate))

    def answer_history(self, timebase: Timebase) -> int:
        """A second, and half of one more in case its first or last pictures are lost."""
        return frames_per_second(timebase) * 3 // 2 + 1

    def answer(
        self, frames: Sequence[DisplayedFrame], calibration: Calibration | None, timebases: tuple[Timebase, Timebase]
    ) -> bytes:
        layout, timebase = self._layout, timebases[0]
        valid, gain, offset = calibration or Calibration(layout.region)
        # On the source's clock: without the pictures that a higher frame rate added.
        frames = [each for each in frames if each.reference is not None or each.status is not Status.CONVERTED]
        pictures = _on_screen(frames)
        first_second = frames[-1].reference and layout.read_reference(frames[-1].reference).first_second
        ati = self._ati(pictures, timebase, margin=1 + self._area.reach * bool(first_second))

        second = None
        for back, frame in enumerate(reversed(frames)):
            if back and (frame.picture or back >= len(pictures)):
                break  # the rest had an answer of their own
            if frame.reference and (source := layout.read_reference(frame.reference).second):
                features = self._features(pictures[: len(pictures) - back], frames_per_second(timebase), gain)
                if features is not None:
                    second = Second(source, features[:Y], self._area.within(valid), gain, offset)
                break
        return layout.write_answer(None if ati is None else ati / gain, second)

    def accepts_answer(self, payload: bytes) -> bool:
        return self._layout.accepts_answer(payload)

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        notes = self._layout.range_notes("bt1885c", [525, 625], timebase, len(window))
        seconds = self._seconds(window)
        if len(seconds) < MIN_SECONDS:
            return Score(None, 0, notes=(f"bt1885c needs {MIN_SECONDS} whole seconds that both ends saw", *notes))
        terms = self.histories(window, timebase)
        if terms is None:
            return Score(None, 0, notes=("bt1885c needs a valid region of at least 3x3 blocks of 30x30", *notes))
        if len(seconds) < floor(len(window) / timebase.rate) - 1:
            notes.append("bt1885c left out seconds whose pictures or answers were missing")
        history = vqm(terms)
        shift = int(history.mean(axis=1).argmin())
        parts = {name: float(term[shift, -1]) for name, term in terms.items()}
        parts |= {
            "blur": parts["si_loss"] + parts["hv_loss"],
            "blocking": parts["hv_gain"],
            "shift_down": float(SHIFTS[shift][0]),
            "shift_right": float(SHIFTS[shift][1]),
            "gain": fmean(second.gain for second in seconds),
            "offset": fmean(second.offset for second in seconds),
        }
        frames = min(len(seconds) * frames_per_second(timebase), len(window))
        return Score(float(history[shift, -1]), frames, parts, notes=tuple(notes))

    def histories(self, window: Sequence[FramePair], timebase: Timebase) -> dict[str, Floats] | None:
        """Each weighted parameter, by shift and half second, over the source's seconds that end in the window."""
        seconds = self._seconds(window)
        top, bottom, left, right = Region.intersection(*(second.valid for second in seconds))
        valid = ..., slice(top, bottom), slice(left, right)
        source = np.stack([self._layout.dequantise(second.source) for second in seconds], axis=1)[valid]
        if min(source.shape[-2:]) < MIN_BLOCKS:
            return None
        processed = np.stack([second.processed for second in seconds], axis=2)[valid]
        parameters = block_parameters(source, processed)
        parameters |= ati_parameters(*self._ati_series(window), frames_per_second(timebase), len(seconds))
        shape = len(SHIFTS), 2 * len(seconds)
        return {name: np.broadcast_to(weight * parameters[name], shape) for name, weight in WEIGHTS.items()}

    def _features(self, pictures: Sequence[Picture], length: int, gain: float) -> Floats | None:
        second = pictures[-length:]
        if len(second) < length or not all(same_format(picture, second[0]) for picture in second):
            return None
        return block_features(second, self._area, gain, np.float32 if self._layout.above_sd else np.float64)

    def _ati(self, pictures: Sequence[Picture], timebase: Timebase, margin: int) -> float | None:
        """NTIA estimates it from a random 5% of the pixels. A fixed set gives the same score on every run."""
        lag = _ati_lag(timebase)
        if len(pictures) <= lag or not same_format(pictures[-1], pictures[-1 - lag]):
            return None
        # Where rows are thinned, both ends must use the same ones.
        rows, columns = self._area.slices(0 if self._layout.above_sd else margin)
        return luma_change(pictures[-1], pictures[-1 - lag], (self._layout.thinned(rows), columns))[1]

    def _seconds(self, window: Sequence[FramePair]) -> list[Second]:
        seconds = (self._layout.read_second(pair.processed) for pair in window if pair.processed)
        return [second for second in seconds if second]

    def _ati_series(self, window: Sequence[FramePair]) -> tuple[Floats, Floats]:
        pairs = []
        for status, reference, answer, _ in displayed_span(window):
            reference_ati = self._layout.read_reference(reference).ati if reference else None
            # Both parameters count only what the link adds, and a picture that is held adds nothing.
            processed_ati = self._layout.read_ati(answer) if answer else 0 if status is Status.MISSING else None
            if reference_ati is not None and processed_ati is not None:
                pairs.append((reference_ati, processed_ati))
        source, processed = np.reshape(pairs, (-1, 2)).T
        return source, processed


def _on_screen(frames: Sequence[DisplayedFrame]) -> list[Picture]:
    """A picture for each frame from the first that has one. A missing frame repeats the last picture."""
    pictures: list[Picture] = []
    for frame in frames:
        pictures += [frame.picture] if frame.picture else pictures[-1:]
    return pictures
