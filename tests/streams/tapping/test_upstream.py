"""Taps that read upstream features from Apache Kafka."""

import re
from dataclasses import replace
from datetime import datetime
from itertools import chain as concatenated

import pytest

from support import records
from support.kafka import START
from support.planted import plant
from support.tables import read_table, read_tables
from support.video import LOSSLESS, footage, write_clip
from vqstream import streams
from vqstream.schemas.features import Ending
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.topics import prepare_features
from vqstream.streams.tapping import upstream
from vqstream.streams.tapping.producers import FeatureProducer

MODELS = ["j240", "bt1885a", "bt1885b", "bt1885c"]
NODES = ["playout", "encoder", "transmitter"]
CODED = {"crf": 20, "preset": "veryfast"}
BEGAN = datetime.fromisoformat(START)


@pytest.fixture(scope="module")
def frames():
    return footage(count=125)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(upstream, "_CALIBRATION_WAIT_S", 0.3)
    monkeypatch.setattr(upstream, "_ANSWER_WAIT_S", 0.3)


def tap(chain, file, node):
    streams.tap(file, chain.config, channel="news", node=node, start=BEGAN)


def compared(tmp_path, reference, processed, models=()):
    """The tables that `compare` writes for the first link."""
    options = {"settings": {"nodes": NODES[:2]}, "channel": "news", "start": BEGAN}
    streams.compare(reference, processed, models=models, out=tmp_path / "compared", **options)
    return read_tables(tmp_path / "compared")


def on_link(rows, from_node, to_node):
    return [row for row in rows if (row["from_node"], row["to_node"]) == (from_node, to_node)]


def notes_of(rows):
    return {note for row in rows for note in row["notes"] or () if not note.startswith("bt1885")}


def test_three_nodes_are_calibrated_and_answered_link_by_link(chain, frames, tmp_path):
    encoded = plant(frames, right=6, down=-2, gain=0.9, offset=10)
    sent = plant(encoded, right=-10, down=6)
    files = [
        write_clip(tmp_path / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS),
        write_clip(tmp_path / "encoder.mov", encoded[:60] + encoded[62:], timecode="03:00:00:07", **CODED),
        write_clip(tmp_path / "transmitter.mov", sent[:60] + sent[62:], **CODED),
    ]
    chain.configure(channels={"news": {"nodes": NODES, "models": MODELS}})
    for file, node in zip(files, NODES, strict=True):
        tap(chain, file, node)
    chain.work()

    tables = read_tables(chain.results)
    first_link = {name: on_link(rows, *NODES[:2]) for name, rows in tables.items()}
    assert first_link == compared(tmp_path, *files[:2], MODELS)
    for link, shift, levels in [
        (("playout", "encoder"), "6 pixels right and 2 pixels up", [0.9, 10]),
        (("encoder", "transmitter"), "10 pixels left and 6 pixels down", []),
        (("playout", "transmitter"), "4 pixels left and 4 pixels down", [0.9, 10]),
    ]:
        matched = [row for row in on_link(tables["frames"], *link) if row["status"] == "matched"]
        assert len(matched) == 123
        assert all(any(f"{shift}: corrected" in note for note in row["notes"]) for row in matched)
        found = re.findall(r"gain (\S+) and offset (\S+):", " ".join(notes_of(matched)))
        assert [float(figure) for pair in found for figure in pair] == pytest.approx(levels, rel=0.05)
        scores = on_link(tables["scores"], *link)
        assert not any("did not answer" in note for row in scores for note in row["notes"])
        values = {row["model"]: row["value"] for row in scores}
        assert values["bt1885a"] > 35 and values["bt1885c"] < 0.3


def test_a_tap_that_comes_first_says_what_it_could_not_do(chain, frames, tmp_path, impatient):
    chain.configure(channels={"news": {"nodes": NODES[:2], "models": ["j240", "bt1885a"]}})
    tap(chain, write_clip(tmp_path / "encoder.mov", plant(frames, right=2), **CODED), "encoder")
    tap(chain, write_clip(tmp_path / "playout.mov", frames, **LOSSLESS), "playout")
    chain.work()

    scores = read_table(chain.results, "scores")
    assert [row["value"] is None for row in scores] == [row["model"] == "bt1885a" for row in scores]
    assert {row["model"] for row in scores} == {"j240", "bt1885a"}
    for row in scores:
        assert any("are shifted 2 pixels right from those of playout" in note for note in row["notes"])
        assert any("encoder did not answer" in note for note in row["notes"]) == (row["model"] == "bt1885a")


def test_levels_are_reported_alike_whichever_file_is_tapped_first(chain, frames, tmp_path, impatient):
    reference = write_clip(tmp_path / "playout.mov", frames, **LOSSLESS)
    processed = write_clip(tmp_path / "encoder.mov", plant(frames[3:], gain=0.8, blank=(0, 0, 8, 8)), **CODED)
    tap(chain, processed, "encoder")
    tap(chain, reference, "playout")
    chain.work()

    tables = read_tables(chain.results)
    assert tables == compared(tmp_path, reference, processed)
    assert sorted(note.split()[1] for note in notes_of(tables["frames"])) == ["edges", "luma"]


def test_a_pipe_is_answered_and_corrected_as_it_plays(chain, tmp_path):
    frames = footage(count=200)
    chain.configure(channels={"news": {"nodes": NODES[:2], "models": ["j240", "bt1885a"]}})
    tap(chain, write_clip(tmp_path / "playout.mov", frames, **LOSSLESS), "playout")
    with write_clip(tmp_path / "encoder.ts", plant(frames, right=2), **CODED).open("rb") as stream:
        chain.tap("-", "encoder", stdin=stream)
    chain.work()

    last = read_table(chain.results, "frames", "reference_frame >= 150")
    assert [row["processed_frame"] for row in last] == list(range(150, 200))
    assert all(row["j240_psnr"] > 33 and "2 pixels right: corrected" in " ".join(row["notes"]) for row in last)
    assert read_table(chain.results, "scores", "model = 'bt1885a'")[-1]["frames"] == 200


def run_of(node, run, **keys):
    return records.batches(node, records.programme(10), run=run, nodes=NODES[:2], **keys)


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        ([run_of("playout", "old"), run_of("playout", "new")], "new"),
        ([run_of("playout", "old"), run_of("encoder", "old"), run_of("playout", "new")], "new"),
        ([run_of("playout", "old"), run_of("encoder", "old")], None),
        ([run_of("playout", "going", ending=None), run_of("encoder", "old", ending=Ending.STOPPED)], "going"),
        ([run_of("playout", "new"), [replace(batch, channel="sport") for batch in run_of("playout", "other")]], "new"),
    ],
)
def test_only_the_run_that_the_join_will_pair_is_read(chain, log, expected, impatient, monkeypatch):
    monkeypatch.setattr(upstream, "_SEARCH_RECORDS", 2)
    chain.configure(kafka={"partitions": 1})
    config, cluster = chain.config, Cluster(chain.config.kafka)
    prepare_features(cluster)
    producer, stranger = FeatureProducer(config), Publisher(config.kafka)
    for batch in concatenated(*log):
        producer.publish(batch)
    producer.flush()
    stranger.send(chain.topics.features, "news", b"not a record", timeout_s=60)
    stranger.flush(60)

    with upstream.upstream_features(
        config.kafka, cluster, config.channel("news"), "news", "encoder", live=False
    ) as fetch:
        fetched = list(iter(lambda: fetch("playout", False), None))
    assert [(batch.run, batch.first) for batch in fetched[:2]] == ([(expected, 0), (expected, 5)] if expected else [])
    assert {batch.run for batch in fetched} <= {expected}


def test_nodes_at_two_rates_agree_once_the_channel_states_the_higher(chain, frames, tmp_path):
    channel = {"nodes": NODES[:2], "models": ["j240", "bt1885a"], "j240": {"max_kbit_per_s": 100}}
    chain.configure(channels={"news": channel | {"max_rate": 50}, "unstated": channel})
    fast = write_clip(tmp_path / "50.mov", frames[:100], rate=50, **LOSSLESS)
    slow = write_clip(tmp_path / "25.mov", frames[:100:2], **LOSSLESS)
    for name in chain.config.channels:
        for file, node in ((fast, "playout"), (slow, "encoder")):
            streams.tap(file, chain.config, channel=name, node=node)
    chain.work()

    scores = read_table(chain.results, "scores", "channel = 'news'")
    assert {(row["model"], row["value"]) for row in scores} == {("j240", 100), ("bt1885a", 48)}
    (event,) = read_table(chain.results, "events")
    assert (event["channel"], event["kind"]) == ("unstated", "mismatch")
    assert "set the channel's max_rate" in event["details"]
