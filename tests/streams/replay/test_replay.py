"""`replay` against the tables of a live run: real footage, taps, Apache Kafka and a worker process."""

import os
import pty
import shutil
import subprocess
import uuid
from collections import Counter
from datetime import UTC, datetime
from functools import partial
from itertools import count

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import AdminClient

from support.cli import VQSTREAM, refusal, run, wait_until
from support.kafka import Chain, free_port
from support.logs import expire, publish
from support.records import batches, programme
from support.steps import killed_at
from support.tables import read_table, read_tables
from support.video import LOSSLESS, footage, write_clip
from vqstream.schemas import catalogue, wire
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.features import Tick
from vqstream.streams.archive import archiver
from vqstream.streams.kafka.registry import Registry
from vqstream.streams.replay.run import replay
from vqstream.streams.replay.span import Span
from vqstream.streams.store import parquet
from vqstream.streams.store.folder import Folder

NODES = {"nodes": ["playout", "encoder"]}
CHANNELS = {"news": NODES, "sport": NODES | {"max_delay_s": 1, "grace_s": 0.5}}


@pytest.fixture(scope="module")
def live(broker, tmp_path_factory):
    """`news` loses five frames, across timecode's midnight. On `sport` the encoder is silent, so ticks decide."""
    folder, frames = tmp_path_factory.mktemp("live"), footage(count=110)
    source = write_clip(folder / "playout.mov", frames, timecode="23:59:58:00", **LOSSLESS)
    coded = write_clip(folder / "encoder.mov", frames[:-5], timecode="23:59:58:00", codec="mpeg2video", qmin=5, qmax=5)
    with Chain(broker, folder, f"test-{uuid.uuid4().hex[:8]}") as chain:
        chain.configure(channels=CHANNELS)
        worker = chain.spawn("worker")
        chain.tap(source, "playout", "sport")
        chain.tap(source, "playout")
        publish(chain, (b"news", b"not Avro"))
        chain.tap(coded, "encoder")
        wait_until(lambda: read_table(chain.results, "events", "kind = 'silent_node'"))
        wait_until(lambda: read_table(chain.results, "events", "kind = 'missing' AND channel = 'news'"))
        worker.terminate()
        assert worker.wait() == 0
        chain.tables, chain.archive = read_tables(chain.results), folder / "archive"
        assert Counter(row["channel"] for row in chain.tables["frames"]) == {"news": 110, "sport": 110}
        chain.copied = archiver.archive(chain.config.kafka, Folder(chain.archive))
        yield chain


def replayed(chain, out, **options):
    replay(chain.config, Folder(out), archive=Folder(chain.archive), **options)
    return read_tables(out)


def rows_where(tables, condition):
    return {table: list(filter(condition, rows)) for table, rows in tables.items()}


def footprint(chain):
    """The live topics, groups and files."""
    kafka = chain.config.kafka
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap})
    groups = {group.group_id for group in admin.list_consumer_groups().result().valid}
    committed = {
        (group, place.topic, place.partition, place.offset)
        for group in groups
        if group.startswith(kafka.topic_prefix)
        for answer in admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)]).values()
        for place in answer.result().topic_partitions
    }
    files = {file: file.stat().st_mtime_ns for file in chain.results.rglob("*")}
    own_groups = {group for group in groups if group.startswith(kafka.topic_prefix)}
    return own_groups, committed, files, [chain.entries(topic) for topic in kafka.topics[:4]]


def test_from_the_topics_it_gives_the_live_rows_and_touches_nothing(live, tmp_path):
    groups, *before = footprint(live)
    done = run("replay", "--config", live.file, "--out", tmp_path, env=os.environ | {"TZ": "Asia/Shanghai"})
    assert read_tables(tmp_path) == live.tables
    groups_left, *after = footprint(live)
    assert groups_left <= groups and after == before  # the broker removes an empty group when it likes
    first, second = done.stdout.splitlines()
    assert first == f"Replayed {len(live.entries(live.topics.features))} records, 1 of them unusable."
    counts = ", ".join(f"{len(rows)} {table}" for table, rows in live.tables.items())
    assert second.endswith(f": {counts}")


def test_from_an_archive_it_needs_no_broker_and_shows_progress(live, tmp_path):
    offline = Chain(f"127.0.0.1:{free_port()}", tmp_path, "another-prefix")
    offline.configure(channels=CHANNELS)
    screen, terminal = pty.openpty()
    command = [VQSTREAM, "replay", "--config", offline.file, "--archive", live.archive, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # noqa: PT012  (how a terminal ends)
            while True:
                shown += os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 0
    assert b"Replaying" in shown and b"100%" in shown
    assert read_tables(tmp_path / "out") == live.tables


def test_results_and_dead_letters_are_archived_too(live):
    topics = live.topics.features, live.topics.results, live.topics.dead_letters
    assert {topic: live.copied[topic].records for topic in topics} == {t: len(live.entries(t)) for t in topics}
    assert [live.copied[topic].undecodable for topic in topics] == [1, 0, 0]


def test_one_channel(live, tmp_path):
    assert replayed(live, tmp_path, channels=["sport"]) == rows_where(live.tables, lambda r: r["channel"] == "sport")


def test_a_range_of_time_that_starts_inside_a_window(live, tmp_path):
    start, end = (datetime(2026, 3, 1, 18, 0, second, us, tzinfo=UTC) for second, us in ((1, 480_000), (4, 280_000)))
    tables = replayed(live, tmp_path, span=Span.parse("2026-03-01T19:00:01.48+01:00", "2026-03-01 18:00:04.28"))
    assert tables == rows_where(live.tables, lambda row: start <= row["time"] < end)
    assert [len(rows) for rows in tables.values()] == [2 * 70, 3, 1, 0]


@pytest.mark.parametrize(
    ("start", "end", "first", "stop"),
    [
        ("23:59:59:10", "00:00:01:05", 35, 80),
        ("23:59:58:10", "23:59:59;01", 10, 26),
        ("23:59:59:00", None, 25, 50),
        (None, "00:00:00:10", 50, 60),
    ],
)
def test_a_range_of_timecode(live, tmp_path, start, end, first, stop):
    news = [row for row in live.tables["frames"] if row["channel"] == "news"]
    times = {row["time"] for row in news if first <= row["reference_frame"] < stop}
    assert len(times) == stop - first
    assert replayed(live, tmp_path, span=Span.parse(start, end)) == rows_where(
        live.tables, lambda r: r["time"] in times
    )


@pytest.mark.parametrize(
    ("start", "end", "fault"),
    [
        ("10:00:00", None, "neither a time"),
        (None, "24:00:00:00", "neither a time"),
        ("", None, "neither a time"),
        ("10:00:00:00", "2026-03-01", "not one of each"),
        ("2026-03-02", "2026-03-01", "holds nothing"),
        ("10:00:00:00", "10:00:00;00", "holds nothing"),
    ],
)
def test_a_bad_range_is_refused(start, end, fault):
    with pytest.raises(InputError, match=fault):
        Span.parse(start, end)


def test_what_if_the_windows_were_longer(live, tmp_path):
    arguments = ("--channel", "news", "--from", "2026-03-01", "--to", "2026-03-01T18:00:04Z")
    changes = ("--set", "j240.window_s=2", "--set", "j240.block=32x32")
    done = run("replay", "--config", live.file, "--archive", live.archive, "--out", tmp_path, *arguments, *changes)
    scores, frames = read_table(tmp_path, "scores"), read_table(tmp_path, "frames")
    assert frames == [row for row in live.tables["frames"] if row["channel"] == "news"][:100]
    assert [score["frames"] for score in scores] == [50, 50]
    for score, window in zip(scores, (frames[:50], frames[50:]), strict=True):
        assert dict(score["parts"])["mse"] == pytest.approx(sum(row["j240_mse"] for row in window) / 50, rel=1e-6)
    assert "which a replay cannot change" in done.stdout


def test_what_if_the_wait_were_longer_than_the_log(live, tmp_path):
    options = {"archive": Folder(live.archive), "channels": ["sport"], "changes": {"max_delay_s": 600}}
    report = replay(live.config, Folder(tmp_path), **options)
    assert not any(read_tables(tmp_path).values())
    assert report.notes == ["sport: the log ends while frames or a window are undecided, so they have no rows yet"]


def test_a_model_that_the_taps_did_not_run_is_a_mismatch(live, tmp_path):
    tables = replayed(live, tmp_path, channels=["news"], changes={"models": ["j240", "bt1885b"]})
    assert tables["scores"] == live.tables["scores"]
    (mismatch,) = [row for row in tables["events"] if row["kind"] == "mismatch"]
    assert "bt1885b" in mismatch["details"]


def test_a_second_run_doubles_nothing_and_another_replay_is_refused(live, tmp_path):
    assert replayed(live, tmp_path) == live.tables
    assert replay(live.config, Folder(tmp_path)).rows.total() == 0
    others = {
        "range": {"span": Span(end=1)},
        "settings": {"changes": {"grace_s": 9}},
        "channels": {"channels": ["news"]},
    }
    for difference, options in others.items():
        with pytest.raises(InputError, match=f"holds a replay that differs in its {difference}"):
            replayed(live, tmp_path, **options)
    assert read_tables(tmp_path) == live.tables


def test_a_killed_replay_is_continued(live, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_ROWS", 60)
    again = partial(replay, live.config, Folder(tmp_path), archive=Folder(live.archive))
    kills = next(kills for kills in count() if not killed_at(20 + 7 * kills, again))
    assert kills > 2
    assert read_tables(tmp_path) == live.tables


def test_the_live_tables_and_any_others_are_refused_as_the_output(live, tmp_path):
    (tmp_path / "link").symlink_to(live.results)
    assert "is where the live tables are" in refusal("replay", "--config", live.file, "--out", tmp_path / "link")
    with pytest.raises(InputError, match="is where the live tables are"):
        replayed(live, live.results / "frames" / "what-if")
    with pytest.raises(InputError, match="already holds tables that are not a replay's"):
        replayed(live, shutil.copytree(live.results, tmp_path / "copy"))
    assert read_tables(live.results) == read_tables(tmp_path / "copy") == live.tables


def test_a_folder_that_is_no_archive_is_refused(live, tmp_path):
    with pytest.raises(InputError, match="holds no archive of"):
        replay(live.config, Folder(tmp_path / "out"), archive=Folder(live.results))
    assert not (tmp_path / "out").exists()


def test_a_log_that_has_grown_is_continued_and_one_that_has_shrunk_is_noted(chain, tmp_path):
    pictures = programme(100)
    pairs = zip(batches("playout", pictures), batches("encoder", pictures), strict=True)
    records = [record for pair in pairs for record in pair]
    for half in (records[:23], records[23:]):
        publish(chain, *half)
        replay(chain.config, Folder(out := tmp_path / "out"))
    assert [row["reference_frame"] for row in read_table(out, "frames", "status = 'matched'")] == list(range(100))
    assert [row["frames"] for row in read_table(out, "scores")] == [25] * 4

    expire(chain, 6)
    publish(chain, Tick("news"))
    with pytest.raises(InputError, match="a replay of other records than the log now has"):
        replay(chain.config, Folder(out))
    archiver.archive(chain.config.kafka, archive := Folder(tmp_path / "archive"))
    for name, source in (("topics", None), ("archived", archive)):
        report = replay(chain.config, Folder(tmp_path / name), archive=source)
        assert report.notes[0].startswith("partition 0 lacks offsets 0 to 5:")
        assert len(read_table(tmp_path / name, "frames", "status = 'matched'")) == 85


def test_a_file_that_is_missing_from_an_archive_is_noted_as_a_gap(chain, tmp_path):
    pictures, archive = programme(100), Folder(tmp_path / "archive")
    playout, encoder = batches("playout", pictures), batches("encoder", pictures)
    for part in (slice(8), slice(8, 10), slice(10, None)):
        publish(chain, *playout[part], *encoder[part])
        archiver.archive(chain.config.kafka, archive)
    sorted(tmp_path.glob("archive/*/*/0/*.avro"))[1].unlink()
    report = replay(chain.config, Folder(out := tmp_path / "out"), archive=archive)
    assert [note.split(":")[0] for note in report.notes] == ["partition 0 lacks offsets 16 to 19"]
    matched = [row["reference_frame"] for row in read_table(out, "frames", "status = 'matched'")]
    assert matched == [*range(40), *range(50, 100)]
    assert [(row["kind"], row["frames"]) for row in read_table(out, "events")] == [("gap", 10)] * 2


def test_records_in_confluent_s_format_wait_for_their_registry_and_replay_without_it(chain, tmp_path, monkeypatch):
    pictures, archive = programme(30), Folder(tmp_path / "archive")
    records = [*batches("playout", pictures), *batches("encoder", pictures)]
    publish(chain, *[(b"news", wire.encode(record, schema_id=7)) for record in records])
    chain.configure(kafka={"registry": {"url": f"http://127.0.0.1:{free_port()}"}})
    with pytest.raises(ServiceError, match="Schema Registry"):
        archiver.archive(chain.config.kafka, archive)
    with monkeypatch.context() as patch:
        patch.setattr(Registry, "_text_of", lambda _, schema_id: {7: catalogue.latest("FeatureBatch").text}[schema_id])
        archiver.archive(chain.config.kafka, archive)
        assert replay(chain.config, Folder(tmp_path / "topics")).rows["frames"] == 30
    assert replay(chain.config, Folder(tmp_path / "archived"), archive=archive).rows["frames"] == 30
