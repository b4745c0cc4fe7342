"""Model C's seven parameters and their sum (Annex C). Where NTIA's program departs from the text, so does this.

Each parameter is a history with two values a second, each of which pools the window so far.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import quantisers
from .features import CB, CR, HV, SI, Y
from .pooling import MACROBLOCK, between, clip, crush, macroblocks, running_minkowski, running_percentile
from .quantisers import Floats

WEIGHTS = {
    "hv_loss": 0.38317338378290,
    "hv_gain": 0.37313218013131,
    "si_loss": 0.58033514546526,
    "si_gain": 0.95845512360511,
    "color_comb": 1.07581708014998,
    "ati_noise": 0.17693274495002,
    "ati_error": 0.02535903906351,
}
_MIN_NOISE, _MIN_ERROR = quantisers.ATI.thresholds[[23, 56]]
_ERROR_REACH = 3  # frames


def block_parameters(source: Floats, processed: Floats) -> dict[str, Floats]:
    """`source` is by feature, second, row and column. `processed` has an axis of shifts before its seconds."""
    luma_weight = np.clip((255 - source[Y]) / 80, 0, 1)  # figure 29
    detail_weight = np.clip((source[SI] - 5) / 20, 0, 1)  # figure 30

    hv, ratio = source[HV], processed[HV] / source[HV]
    counts = (hv >= 0.435) & (hv < quantisers.HV.codes[-1])
    loss = np.maximum(1 - ratio, 0) * (counts * detail_weight * luma_weight)
    hv_loss = clip(running_minkowski(macroblocks(loss, np.maximum), 1, 1.5), 0.08)
    counts = (hv > quantisers.HV.codes[0]) & (hv <= 1.90)
    gain = clip(np.log10(np.maximum(ratio, 1)) * (counts * luma_weight), 0.06)
    hv_gain = crush(running_minkowski(macroblocks(gain, np.maximum), 1.5, 3), 0.75, 0.25)

    floor = quantisers.SI.thresholds[0]
    ratio = np.maximum(processed[SI], floor) / np.maximum(source[SI], floor)
    counts = source[SI] < quantisers.SI.codes[-1]
    loss = np.maximum(1 - ratio, 0) * (counts * luma_weight)
    si_loss = clip(running_minkowski(np.sqrt(macroblocks(loss, np.add) / MACROBLOCK), 1.5, 2.5), 0.12)
    gain = clip(np.log10(np.maximum(ratio, 1)) * counts, 0.1).reshape(*ratio.shape[:-2], -1)
    tails = np.maximum(between(gain, 0.95, 1) - between(gain, 0.95, 0.95), 0)
    si_gain = crush(running_minkowski(tails[..., None], 1.5, 2), 0.48, 0.25)

    squared = _colour_error(source[CB], processed[CB]) + 1.5 * _colour_error(source[CR], processed[CR])
    extreme = running_minkowski(np.sqrt(macroblocks(squared, np.maximum)), 0.5, 1)
    spread = running_percentile(macroblocks(squared, np.add) / MACROBLOCK, 0.9) ** (1 / 4)
    color_comb = clip(0.691686 * extreme - 0.617958 * spread, 0.114)

    series = {"hv_loss": hv_loss, "hv_gain": hv_gain, "si_loss": si_loss, "si_gain": si_gain, "color_comb": color_comb}
    return {name: _by_half_second(values, source.shape[1]) for name, values in series.items()}


def ati_parameters(source: Floats, processed: Floats, frames_per_s: int, seconds: int) -> dict[str, Floats]:
    """Each takes its least value over delays of up to 0.4 s. Both are 0 where there are too few frames for that."""
    slack = 2 * frames_per_s // 5
    kept = len(processed) - 2 * slack
    if kept < 1:
        return {"ati_noise": np.zeros(2 * seconds), "ati_error": np.zeros(2 * seconds)}
    top = quantisers.ATI.codes[-1]
    central = np.where(processed > quantisers.ATI.thresholds[-1], top, processed)[slack : slack + kept]
    delayed = sliding_window_view(source, kept)
    noise = _gain(delayed, central, _MIN_NOISE)
    error = _gain(_peaks(delayed), _peaks(central), _MIN_ERROR)

    ends = np.ceil(np.arange(kept, 0.75, -frames_per_s / 2)).astype(int)[::-1]
    ends = np.pad(ends, (2 * seconds, 1), "edge")[-2 * seconds :]
    return {
        "ati_noise": np.array([between(noise[:, :end], 0.25, 0.5).min() for end in ends]),
        "ati_error": np.array([between(error[:, :end], 0.9, 1).min() for end in ends]),
    }


def vqm(parameters: dict[str, Floats]) -> Floats:
    """From the weighted parameters. None of them is negative, so the standard's floor at 0 never acts."""
    return crush(np.asarray(sum(parameters.values())), 1, 0.5)


def _colour_error(source: Floats, processed: Floats) -> Floats:
    codes = quantisers.COLOUR.codes
    error: Floats = np.abs(processed - source) * ((source != 0) & (codes[0] < source) & (source < codes[-1]))
    return error


def _by_half_second(series: Floats, seconds: int) -> Floats:
    """Repeat the first value to have one a second, and then put means in between."""
    whole = series[..., np.arange(series.shape[-1] - seconds, series.shape[-1]).clip(0)]
    half = np.arange(2 * seconds)
    return (whole[..., ((half - 1) // 2).clip(0)] + whole[..., half // 2]) / 2


def _gain(source: Floats, processed: Floats, floor: float) -> Floats:
    return np.maximum(np.maximum(processed, floor) / np.maximum(source, floor) - 1, 0)


def _peaks(series: Floats) -> Floats:
    padded = np.pad(series, [(0, 0)] * (series.ndim - 1) + [(_ERROR_REACH, _ERROR_REACH)])
    peaks: Floats = sliding_window_view(padded, 2 * _ERROR_REACH + 1, axis=-1).max(axis=-1)
    return peaks
