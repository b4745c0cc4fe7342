"""The `signal` model's columns for a run of luma planes, as a tap and the join would give them."""

import numpy as np

from vqstream.operators.models.descriptor import FrameContext
from vqstream.operators.models.signal import SIGNAL

from .pairs import PAL, grey

METHOD = SIGNAL.method({})


def payloads(planes, bit_depth=8):
    pictures, history = [grey(plane, bit_depth) for plane in planes], SIGNAL.history(PAL)
    return [
        METHOD.extract(pictures[max(0, at - history) : at + 1], FrameContext(at, PAL, True))
        for at in range(len(pictures))
    ]


def columns(planes, bit_depth=8):
    made = payloads(planes, bit_depth)
    assert all(map(METHOD.accepts, made))
    return dict(zip(SIGNAL.columns, METHOD.measure(made, made).T, strict=True))


def flagged(column):
    return np.flatnonzero(column == 1).tolist()


def noisy(planes, sigma):
    random = np.random.default_rng(0)
    noise = (sigma * random.standard_normal(plane.shape, np.float32) for plane in planes)
    return [(plane + each).round().clip(0, 255).astype(np.uint8) for plane, each in zip(planes, noise, strict=True)]
