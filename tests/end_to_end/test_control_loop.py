"""The whole circle as processes on Apache Kafka: encoder, taps, join, controller, and back to the encoder."""

import subprocess
from itertools import cycle, islice

import numpy as np
import pytest

from support.cli import TIMEOUT_S, run, wait_until
from support.pairs import as_picture, measured, method_of
from support.records import PAL
from support.tables import read_table
from support.video import LOSSLESS, footage, read_clip, write_clip
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.schemas import wire
from vqstream.schemas.control import Recommendation
from vqstream.schemas.results import DecisionRow
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.transcoding.recommendations import RecommendationReader

WINDOW, LEAD, MOST = 40, 5, 30
"""The encoder is kept at most LEAD windows ahead of the controller, so that a slow machine changes nothing."""
BAND = [0.974, 0.986]


def decided(chain):
    rows = (row for entry in chain.entries(chain.topics.results) for row in wire.decode(entry.value).rows)
    return [row.reason for row in rows if isinstance(row, DecisionRow)]


def test_an_encoder_that_follows_a_worker_comes_into_the_band(chain, tmp_path):
    shot = footage(count=WINDOW + 1, size=(320, 192))
    frames = list(islice(cycle([*shot, *shot[-2:0:-1]]), MOST * WINDOW))
    control = {"band": BAND, "delay_s": 4, "stale_s": 3600}
    news = {"nodes": ["playout", "encoder"], "models": ["rr-ms-ssim"], "max_delay_s": 600, "align": "off"}
    chain.configure(channels={"news": news | {"calibrate": "off", "control": control}})
    worker, pipe, copy = chain.spawn("worker"), subprocess.PIPE, tmp_path / "coded.ts"
    options = "--raw", "320x192p25:yuv420p", "--codec", "h264", "--follow", "news"
    encoder = chain.spawn("transcode", "-", "-", *options, stdin=pipe, stdout=pipe)
    tap = chain.spawn("tap", "-", "--channel", "news", "--node", "encoder", stdin=pipe)
    with encoder.stdout, tap.stdin:
        tee = subprocess.Popen(["tee", copy], stdin=encoder.stdout, stdout=tap.stdin)
    chain.tap(write_clip(tmp_path / "source.mov", frames, **LOSSLESS), "playout")
    with encoder.stdin:
        for sent in range(MOST):
            wait_until(lambda: len(decided(chain)) >= sent - LEAD)  # noqa: B023
            if decided(chain).count("in_band") >= 2:
                break
            encoder.stdin.write(b"".join(frames[sent * WINDOW : (sent + 1) * WINDOW]))
            encoder.stdin.flush()
    assert [each.wait(TIMEOUT_S) for each in (encoder, tee, tap)] == [0, 0, 0]
    coded = [*map(as_picture, read_clip(copy))]
    wait_until(lambda: len(read_table(chain.results, "frames")) == len(frames))
    worker.terminate()
    assert worker.wait(TIMEOUT_S) == 0

    truth = measured(method_of(MS_SSIM, coded[0]), [*map(as_picture, frames[: len(coded)])], coded)
    first, *_, last = np.reshape(truth[:, 0], (-1, WINDOW)).mean(axis=1)
    assert first > BAND[1] > last > BAND[0]
    rows = sorted(read_table(chain.results, "decisions"), key=lambda row: row["timecode"])
    assert [row["reason"] for row in rows[:2]] == ["high", "waiting"]
    assert rows[0]["quality"] == pytest.approx(first, abs=0.005)
    published = [wire.decode(entry.value) for entry in chain.entries(chain.topics.control)]
    assert [(each.timecode, each.reason, each.new_kbit_per_s, each.quantiser_multiplier) for each in published] == [
        (row["timecode"], row["reason"], row["new_kbit_per_s"], row["quantiser_multiplier"])
        for row in rows
        if row["new_kbit_per_s"]
    ]
    run("replay", "--config", chain.file, "--out", tmp_path / "replayed")
    assert read_table(tmp_path / "replayed", "decisions") == read_table(chain.results, "decisions")
    assert len(chain.entries(chain.topics.control)) == len(published)


def test_a_follower_takes_each_recommendation_once_and_only_for_its_present_quantiser(chain, caplog):
    chain.configure(channels={"news": {"nodes": ["a", "b"], "control": {"band": [36, 38], "stale_s": 3600}}})
    consumer, publisher = RecommendationReader(chain.config, "news", PAL), Publisher(chain.config.kafka)

    def taken(name, timecode, multiplier, channel="news"):
        """The unreadable record behind it shows when it has been read."""
        caplog.clear()
        record = Recommendation(name, channel, "a", "b", 0, timecode, "low", 900.0, multiplier, "")
        for value in (wire.encode(record), b"not Avro"):
            publisher.send(chain.topics.control, channel, value, timeout_s=TIMEOUT_S)
        wait_until(lambda: "too few for an Avro header" in caplog.text)
        return consumer.multiplier_at(PAL.parse("00:00:01:00"))

    with consumer.consuming():
        assert taken("first", "23:59:57:00", 0.5) == 0.5
        assert taken("overtaken", "23:59:59:00", 0.5) == 1
        assert taken("first", "00:00:01:00", 0.5) == 1
        assert taken("another's", "00:00:01:00", 0.5, "sport") == 1
        assert taken("past max_step", "00:00:01:00", 100.0) == 4
