"""Colour matrices, primaries and transfer functions, by their code points in ITU-T H.273."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import UNSPECIFIED, Plane

BT709, BT601, BT2020 = 1, 6, 9
PQ, HLG = 16, 18
MATRICES = {"bt601": BT601, "bt709": BT709, "bt2020": BT2020}
"""By the names that FFmpeg and a channel's `matrix` give them."""
WIDE_GAMUTS = {BT2020: "BT.2020", 11: "DCI-P3", 12: "Display P3"}

_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
}
"""Of red and of blue in luma."""
_MATRIX_NAMES = {BT709: "BT.709", 4: "FCC", BT601: "BT.601", 7: "ST 240", 8: "YCgCo", BT2020: "BT.2020", 14: "ICtCp"}
_BT601_625 = 5
_REFERENCE_WHITE = {PQ: 203 / 10_000, HLG: 0.265}
"""Where SDR's white lies in each, as a share of its peak: 58% of PQ's signal, and 75% of HLG's."""
_SDR_GAMMA = 2.4

Reals = NDArray[np.float64]


def tagged_matrix(code: int) -> int:
    """One code for each matrix. Y'CbCr that is tagged as RGB, or with a reserved code, says nothing."""
    return BT601 if code == _BT601_625 else UNSPECIFIED if code in (0, 3) else code


def matrix_name(code: int) -> str:
    return _MATRIX_NAMES.get(code, f"H.273 matrix {code}")


def gamut_name(primaries: int) -> str:
    """Those of SD and HD are too near each other for the difference to be converted in practice."""
    return WIDE_GAMUTS.get(primaries, "BT.709 or BT.601")


def transfer_name(code: int) -> str:
    return {PQ: "PQ", HLG: "HLG"}.get(code, "SDR")


def can_convert(source: int, target: int) -> bool:
    return source != target and {source, target} <= _WEIGHTS.keys()


@cache
def conversion(source: int, target: int) -> Reals:
    """From Y', Cb and Cr in one matrix to those in another, in limited range with chroma about zero."""
    forms = []
    for red, blue in (_WEIGHTS[source], _WEIGHTS[target]):
        luma = np.array([red, 1 - red - blue, blue])
        forms.append(
            np.array([219 * luma, 112 * ([0, 0, 1] - luma) / (1 - blue), 112 * ([1, 0, 0] - luma) / (1 - red)])
        )
    product: Reals = forms[1] @ np.linalg.inv(forms[0])
    return product


def convert_matrix(planes: list[Plane], bit_depth: int, source: int, target: int) -> list[Plane]:
    """Each luma sample takes the chroma that covers it. Nothing passes through RGB, so no colour is clipped."""
    luma, middle = planes[0], 1 << bit_depth - 1
    cb, cr = (plane.astype(np.float32) - middle for plane in planes[1:])
    change, *chroma = (
        np.rint(blue * cb + red * cr).astype(np.int32) for blue, red in conversion(source, target)[:, 1:].tolist()
    )
    for axis, length in enumerate(luma.shape):
        change = change.repeat(1 << ((length - 1) // change.shape[axis]).bit_length(), axis)
    sums = [luma + change[: luma.shape[0], : luma.shape[1]], *(plane + middle for plane in chroma)]
    return [plane.clip(0, 2 * middle - 1).astype(luma.dtype) for plane in sums]


def hdr_levels(levels: Reals, source: int, target: int) -> Reals:
    """Grey levels on the 8-bit scale, as PQ or HLG would carry them. `source` is SDR, or HLG."""
    signal: Reals = ((levels - 16) / 219).clip(0, 1)
    if source == HLG:  # the inverse of BT.2100's OETF
        light = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - _C) / _A) + _B) / 12) / _REFERENCE_WHITE[HLG]
        light **= _HLG_SYSTEM_GAMMA
    else:
        light = signal**_SDR_GAMMA
    if target == PQ:
        power = (light * _REFERENCE_WHITE[PQ]) ** _M1
        signal = ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2
    else:
        scene = light ** (1 / _HLG_SYSTEM_GAMMA) * _REFERENCE_WHITE[HLG]
        signal = np.where(scene <= 1 / 12, np.sqrt(3 * scene), _A * np.log((12 * scene).clip(1) - _B) + _C)
    return 16 + 219 * signal


# ITU-R BT.2100, tables 4 and 5.
_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
_A, _B, _C, _HLG_SYSTEM_GAMMA = 0.17883277, 0.28466892, 0.55991073, 1.2
