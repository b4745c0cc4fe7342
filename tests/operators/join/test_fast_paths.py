"""The join's short cuts against the plain join, which takes every record and every frame the long way."""

import random
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.edits import random_edit
from support.records import Alarmed, batches
from support.video import footage, luma
from vqstream.operators.alarms.monitor import FaultMonitor
from vqstream.operators.alarms.node_activity import NodeActivity
from vqstream.operators.join.buffer.sequencer import Sequencer
from vqstream.operators.join.link import LinkJoin
from vqstream.operators.join.link_rows import LinkRows
from vqstream.operators.join.score.scorer import Scorer

SIZE = (96, 64)


@cache
def pictures(clip):
    return [luma(frame) for frame in footage(clip, 200, SIZE)]


@contextmanager
def plain_join():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sequencer, "pass_through", lambda *_: False)
        patch.setattr(LinkJoin, "is_waiting", lambda _: False)
        patch.setattr(LinkRows, "_matched_span", lambda *_: None)
        patch.setattr(FaultMonitor, "_is_all_well", lambda *_: False)
        patch.setattr(NodeActivity, "_may_be_quiet", lambda *_: True)
        yield


def random_log(seed, keys):
    """Three nodes on air, with edits, black, frames that a tap dropped, and an end or a silence."""
    rng, source, advert = random.Random(seed), pictures("juggle_720p24.mp4"), pictures("dog_720p2997.mp4")
    records, feed = [], source
    for at, node in enumerate("abc"):
        if at:
            feed = [(advert if each.advert else feed)[each.picture] for each in random_edit(rng, len(feed), 1)]
            start = rng.randrange(30, 400)
            feed[start : start + 15] = [np.full_like(feed[0], 16)] * len(feed[start : start + 15])
        lost = rng.randrange(1, 400)
        seen = [None if lost <= index < lost + 3 else picture for index, picture in enumerate(feed)]
        ending = rng.choice([{}, {"ending": None}])
        label = rng.choice([0, 0, None])
        records += batches(node, seen, live=True, delay_s=at, first_label=label, **ending, **keys)
    return records


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "content", "timecode"]), st.sampled_from([1, 0.7]))
def test_rows_alarms_and_checkpoints_are_those_of_the_plain_join(seed, align, window_s):
    keys = {"nodes": list("abc"), "models": ["j240", "signal"], "calibrate": "auto", "max_delay_s": 3, "align": align}
    keys["j240"] = {"window_s": window_s}
    log, spans, add_span = random_log(seed, keys), [], Scorer.add_span
    with plain_join():
        plain = Alarmed(**keys).play(*log).wait(8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Scorer, "add_span", lambda *arguments: spans.append(1) or add_span(*arguments))
        fast = Alarmed(**keys).play(*log).wait(8)
    assert spans
    assert (fast.rows, fast.alarms) == (plain.rows, plain.alarms)
    assert (fast.join.save(), fast.watcher.save()) == (plain.join.save(), plain.watcher.save())
