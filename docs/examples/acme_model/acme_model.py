"""A full-reference model in a package of its own: the largest luma error."""

import numpy as np

from vqstream.operators import Model, Options, PictureMethod, Score


def on_8_bit_scale(picture):
    return picture.luma / 2 ** (picture.bit_depth - 8)


class Peak(PictureMethod):
    def inspect(self, pairs, area):
        errors = np.abs(on_8_bit_scale(pairs[-1].reference) - on_8_bit_scale(pairs[-1].processed))
        if area:
            errors = errors[area.top : area.bottom, area.left : area.right]
        return np.array([errors.max()])

    def score(self, window, timebase):
        peaks = [float(pair.measures[0]) for pair in window if pair.measures is not None]
        return Score(max(peaks, default=None), frames=len(peaks))

    def pool(self, scores):
        peaks = [score.value for score in scores if score.value is not None]
        return Score(max(peaks, default=None), frames=sum(score.frames for score in scores))


PEAK = Model(
    name="acme-peak",
    version=1,
    source="The largest luma error",
    unit="levels",
    needs="pictures",
    history=lambda timebase: 0,
    columns=("error",),
    options=Options,
    parameters=lambda options, raster: {},
    method=lambda parameters: Peak(),
    higher_is_better=False,
)
