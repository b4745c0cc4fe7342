"""`archive` on Apache Kafka. Its files are read with Apache's own Avro library, which did not write them."""

from functools import partial
from itertools import count

import pytest
from avro.datafile import DataFileReader
from avro.io import DatumReader
from confluent_kafka import Producer

from support.cli import refusal, run, wait_until
from support.logs import expire, publish
from support.records import batches, programme
from support.steps import killed_at, overtaken_at
from vqstream.schemas import wire
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.features import Tick
from vqstream.streams.archive import archiver, segment
from vqstream.streams.archive.archiver import Copied
from vqstream.streams.archive.segment import Segment, SegmentHeader, pack
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.reader import Entry
from vqstream.streams.kafka.topics import prepare_all, prepare_features
from vqstream.streams.store.folder import Folder

TICK = Tick("news")


def archived(folder, topic="*.features"):
    records = []
    for file in sorted(folder.glob(f"{topic}/*/*/*.avro")):
        with DataFileReader(file.open("rb"), DatumReader()) as reader:
            records += reader
    return records


def offsets(folder):
    return [record["offset"] for record in archived(folder)]


def archive(chain, out):
    return archiver.archive(chain.config.kafka, Folder(out))[chain.topics.features]


def remake(chain):
    cluster = Cluster(chain.config.kafka)
    prepare_all(cluster)
    cluster.delete_topics()
    wait_until(lambda: not cluster.partitions(chain.topics.features))
    prepare_features(cluster)


def test_every_record_is_kept_with_its_place_time_and_key(chain, tmp_path):
    batch = batches("playout", programme(5), first_label=90_000)[0]
    stray = wire.encode(Checkpoint("log", 0, 0, {}))
    bad = [(b"news", b"abc"), (None, None), (b"\xff", b""), (b"news", b"\xc3\x01" + bytes(20)), (b"news", stray)]
    publish(chain, batch, *bad)
    publish(chain, TICK, partition=1)
    done = run("archive", "--config", chain.file, "--out", tmp_path / "archive")
    assert done.stdout == f"{chain.topics.features}: copied 7 records, 4 of them undecodable\n"

    records = archived(tmp_path / "archive")
    places = [(record["partition"], record["offset"], record["timestamp_ms"], record["key"]) for record in records]
    assert places == [entry[:4] for entry in chain.entries(chain.topics.features)]
    features = records[0]["feature_batch"]
    assert (features["node"], features["labels"]) == ("playout", list(range(90_000, 90_005)))
    assert [model["payloads"] for model in features["features"]] == list(batch.features.values())
    assert [(record["key"], record["raw"]) for record in records[1:6]] == bad
    assert (records[6]["tick"], records[6]["raw"]) == ({"channel": "news"}, None)


def test_a_later_run_adds_what_is_new_and_says_once_what_retention_took(chain, tmp_path):
    publish(chain, *[TICK] * 3)
    out = tmp_path / "archive"
    assert [archive(chain, out) for _ in range(2)] == [Copied(3), Copied(0)]
    publish(chain, *[TICK] * 7)
    expire(chain, 8)
    done = run("archive", "--config", chain.file, "--out", out)
    assert f"{chain.topics.features}/0: retention removed offsets 3 to 7 before they were copied" in done.stderr
    assert done.stdout.endswith("copied 2 records; retention had removed 5\n")
    publish(chain, *[TICK] * 2)
    expire(chain, 12)
    assert [archive(chain, out) for _ in range(2)] == [Copied(removed=2), Copied()]
    assert offsets(out) == [0, 1, 2, 8, 9]


def test_a_transaction_s_marker_is_no_loss(chain, tmp_path):
    publish(chain, TICK)
    producer = Producer({"bootstrap.servers": chain.config.kafka.bootstrap, "transactional.id": chain.topics.features})
    producer.init_transactions()
    for _ in range(2):
        producer.begin_transaction()
        producer.produce(chain.topics.features, wire.encode(TICK), "news", 0)
        producer.commit_transaction()
    assert archive(chain, tmp_path / "archive") == Copied(3)
    assert offsets(tmp_path / "archive") == [0, 1, 3]


def test_a_topic_that_was_made_again_is_kept_beside_the_old_one(chain, tmp_path, caplog):
    publish(chain, *[TICK] * 3)
    archive(chain, out := tmp_path / "archive")
    remake(chain)
    publish(chain, *[Tick("sport")] * 2)
    assert archive(chain, out) == Copied(2)
    assert "is not the log that was archived before" in caplog.text
    held = sorted((record["tick"]["channel"], record["offset"]) for record in archived(out))
    assert held == [("news", 0), ("news", 1), ("news", 2), ("sport", 0), ("sport", 1)]


def test_records_of_a_topic_made_again_in_mid_run_are_not_filed_under_the_old_one(chain, tmp_path, monkeypatch):
    publish(chain, TICK)

    def remake_and_publish(_):
        remake(chain)
        publish(chain, Tick("sport"))

    monkeypatch.setattr(Folder, "check_writable", remake_and_publish)
    with pytest.raises(ServiceError):
        archive(chain, tmp_path / "archive")
    assert archived(tmp_path / "archive") == []


def test_a_run_that_is_killed_at_any_step_is_resumed(chain, tmp_path, monkeypatch):
    monkeypatch.setattr(archiver, "FILE_BYTES", 400)
    monkeypatch.setattr(Folder, "check_writable", lambda _: None)
    publish(chain, *[TICK] * 4)
    seen = set()
    for step in count():
        if not killed_at(step, partial(archive, chain, out := tmp_path / str(step))):
            break
        seen.add(tuple(offsets(out)))
        archive(chain, out)
        assert offsets(out) == [0, 1, 2, 3]
        assert not list(out.rglob("*.tmp"))
    assert seen == {(), (0, 1), (0, 1, 2, 3)}


def test_two_runs_at_once_copy_each_record_once(chain, tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "check_writable", lambda _: None)
    publish(chain, TICK)

    def rival(out):
        publish(chain, TICK)
        archive(chain, out)

    for step in count(0, 3):
        out = tmp_path / str(step)
        if not overtaken_at(step, partial(archive, chain, out), partial(rival, out)):
            break
        assert offsets(out) == list(range(2 + step // 3))
    assert step > 9


def test_absent_topics_are_refused_and_nothing_is_made(chain, tmp_path):
    line = refusal("archive", "--config", chain.file, "--out", tmp_path / "archive")
    assert line.endswith(f"has no topic {chain.topics.features}")
    assert not (tmp_path / "archive").exists()


def test_a_file_cut_or_changed_anywhere_is_refused():
    data = pack("features", [(Entry(0, 0, 5, b"news", None), TICK)], SegmentHeader(1, 0))
    assert list(Segment("file", data).read("features")) == [(Entry(0, 0, 5, b"news", None), TICK)]
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(InputError, match="file is damaged"):
                Segment("file", damaged)


def test_a_file_from_before_a_type_of_record_was_known_is_read(monkeypatch):
    batch = batches("playout", programme(5))[0]
    stored = [(Entry(0, at, 5, b"news", wire.encode(record)), record) for at, record in enumerate((batch, TICK))]
    with monkeypatch.context() as patch:
        patch.setitem(segment.KINDS, "older", ("Tick",))
        data = pack("older", stored, SegmentHeader(2, 0))
    assert [record for _, record in Segment("file", data).read("features")] == [batch, TICK]
