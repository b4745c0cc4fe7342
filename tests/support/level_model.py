"""A plugin with two models of the mean luma: of one node, and of a link. Each can give numbers that are not finite."""

from dataclasses import replace
from math import inf, nan

import numpy as np

from vqstream.operators import Method, Model, Options, Score

MARKS = {240: inf, 241: -inf, 242: nan}
"""A picture whose first pixel is one of these gives its window that score."""
SPOILS_DETAILS = 243
"""One with this gives a sound score, with a part and a damage map that are not."""


def marked(pictures, mark):
    copies = [picture.copy() for picture in pictures]
    for picture in copies:
        picture[0, 0] = mark
    return copies


class Level(Method):
    def extract(self, pictures, place):
        luma = pictures[-1].luma
        return bytes([round(luma.mean()), luma[0, 0]])

    def accepts(self, payload):
        return len(payload) == 2

    def bit_rate(self, timebase):
        return 16 * float(timebase.rate)

    def measure(self, reference, processed, area=None):
        return np.array([list(payload) for payload in processed], float)

    def score(self, window, timebase):
        rows = [moment.measures for moment in window if moment.measures is not None]
        if not rows:
            return Score(None, 0)
        levels, marks = np.transpose(rows)
        value = next((MARKS[mark] for mark in marks if mark in MARKS), float(levels.mean()))
        peak = nan if SPOILS_DETAILS in marks else value
        return Score(value, len(rows), {"peak": peak, "frames": len(rows)}, [[0, peak]])

    def pool(self, scores):
        scored = [score for score in scores if score.value is not None]
        peak = float(np.max([score.parts["peak"] for score in scored]))
        return Score(min(score.value for score in scored), sum(score.frames for score in scored), {"peak": peak})


AT_NODE = Model(
    name="node-level",
    version=1,
    source="The mean luma",
    unit="levels",
    needs="one node",
    history=lambda timebase: 0,
    columns=("mean",),
    options=Options,
    parameters=lambda options, raster: {},
    method=lambda parameters: Level(),
    higher_is_better=True,
)
ON_LINK = replace(AT_NODE, name="link-level", needs="features")
