"""The controller behind a real join: when it acts, and when it must not."""

from dataclasses import replace

import numpy as np
import pytest

from support.records import Joined, batches, programme
from vqstream.operators.control.channel import ChannelControl
from vqstream.schemas.features import DAMAGED
from vqstream.streams.pipeline.recommendations import recommendations

SOURCE = programme(320)
CODED = [picture ^ 4 for picture in SOURCE]
"""Each pixel is out by 4, which is 36.1 dB."""


class Controlled(Joined):
    def __init__(self, restarting=False, **control):
        super().__init__(control={"band": [42, 44], "delay_s": 0} | control)
        self.control, self.decisions = (
            ChannelControl("news", self.settings.controlled, self.settings.control, self.join.open_events),
            [],
        )
        self._restarting = restarting

    def feed(self, *records):
        for record in records:
            known = len(self.rows)
            super().feed(record)
            self.decisions += self.control.update(record, self.rows[known:], self.now_ms)
            if self._restarting:
                self.restart()
                self.control = ChannelControl(
                    "news", self.settings.controlled, self.settings.control, self.join.open_events, self.control.save()
                )
        return self

    def watch(self, coded=CODED, size=5000, notes=(), **keys):
        sized = [
            replace(record, coded_bytes=[size] * len(record.labels) if size else [], notes=notes)
            for record in batches("b", coded, **keys)
        ]
        return self.play(*batches("a", SOURCE, **keys), *sized)

    @property
    def reasons(self):
        return [row.reason.value for row in self.decisions]


def test_a_window_has_the_link_s_quality_and_bit_rate():
    first, second, *_ = Controlled().watch().decisions
    assert (first.frames, first.timecode, second.timecode) == (40, "00:00:00:00", "00:00:01:15")
    assert (first.quality, first.kbit_per_s) == (pytest.approx(36.1, abs=0.6), 1000)
    assert first.reason == "low" and first.new_kbit_per_s > 1000 and first.quantiser_multiplier < 1
    assert first.end_time_us == second.time_us


def test_it_waits_for_a_change_to_show():
    assert Controlled(delay_s=3).watch().reasons[:5] == ["low", "waiting", "waiting", "low", "waiting"]


def test_live_it_also_waits_for_the_frames_that_the_encoder_has_coded_since():
    assert Controlled().watch().reasons[:2] == ["low", "low"]
    assert Controlled().watch(live=True).reasons[:2] == ["low", "waiting"]


def test_stale_data_steers_nothing():
    held = Controlled(stale_s=0.1).watch(live=True)
    assert held.reasons[:5] == ["stale"] * 5
    assert not list(recommendations(held.decisions[:5], "log 1", late=False))


@pytest.mark.parametrize(
    ("coded", "details"),
    [
        (CODED[:90] + CODED[95:], "frames are missing"),
        (CODED[:90] + CODED[90:91] * 20 + CODED[110:], "frames are"),
        (CODED[:90] + [np.full_like(CODED[0], 16)] * 25 + CODED[115:], ""),
    ],
    ids=["loss", "freeze", "black"],
)
def test_a_fault_of_transmission_steers_nothing(coded, details):
    before, spoilt, *_, last = Controlled(band=[30, 42]).watch(coded, first_label=None).decisions[1:]
    assert (before.reason, spoilt.reason, last.reason) == ("in_band", "transmission", "in_band")
    assert details in spoilt.details and spoilt.quantiser_multiplier is None


def test_a_damaged_stream_steers_nothing():
    assert set(Controlled().watch(notes=(DAMAGED,)).reasons) == {"transmission"}


def test_without_a_lock_or_a_bit_rate_nothing_is_steered():
    assert set(Controlled().watch(programme(320, seed=9), first_label=None).reasons) == {"unlocked"}
    assert set(Controlled().watch(size=None).reasons) == {"no_data"}


def test_an_encoder_that_does_not_follow_is_reported():
    held = Controlled().watch()
    assert held.reasons == ["low"] * 3 + ["unreachable"] * 5
    assert "the encoder does not follow" in held.decisions[-1].details


def test_restarts_change_no_decision():
    assert Controlled(restarting=True).watch(live=True).decisions == Controlled().watch(live=True).decisions


def test_a_repeated_recommendation_keeps_its_id_and_a_backlog_sends_none():
    rows = Controlled().watch().decisions
    sent = list(recommendations(rows, "log 7", late=False))
    assert sent == list(recommendations(rows, "log 7", late=False))
    assert len({advice.id for advice in (*sent, *recommendations(rows, "log 8", late=False))}) == 2 * len(rows)
    assert not list(recommendations(rows, "log 7", late=True))
