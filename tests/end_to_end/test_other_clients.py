"""Clients that are not ours, or not of this version, agree with us on records and on partitions."""

import asyncio
import json
import os
import shutil
import subprocess
from collections import defaultdict
from io import BytesIO
from itertools import cycle

import fastavro
from aiokafka import AIOKafkaProducer

from support.cli import TIMEOUT_S
from support.maven import JAVA, class_path
from support.records import Joined, batches, programme
from support.shared import ROOT
from support.short_link import FRAMES, publish, write_link
from support.tables import read_table
from vqstream.schemas import catalogue, wire
from vqstream.schemas.datum import to_datum
from vqstream.schemas.features import Tick
from vqstream.schemas.results import Position, ResultBatch
from vqstream.streams import tap


def through_java(chain, topic, *node):
    source = ROOT / "tests/java/Mirror.java"
    command = [*JAVA, "-cp", class_path(source.with_name("pom.xml")), source, chain.config.kafka.bootstrap]
    done = subprocess.run(
        [*command, ROOT / "schemas/avro", topic, *node], stdout=subprocess.PIPE, timeout=TIMEOUT_S, check=True
    )
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_java_reads_our_records_and_writes_some_that_we_score(chain, tmp_path):
    chain.configure(kafka={"partitions": 6})
    tap(write_link(tmp_path)["playout"], chain.config, channel="news", node="playout")
    ours = [wire.decode(entry.value) for entry in chain.entries(chain.topics.features)]

    theirs = [record["FeatureBatch"] for record in through_java(chain, chain.topics.features, "encoder")]
    assert [label for batch in theirs for label in batch["labels"]] == list(range(900_000, 900_000 + FRAMES))
    assert [batch["times_us"] for batch in theirs] == [batch.times_us for batch in ours]
    payloads = [text.encode("latin-1") for batch in theirs for one in batch["features"] for text in one["payloads"]]
    assert payloads == [payload for batch in ours for one in batch.features.values() for payload in one]

    chain.work()
    frames = read_table(chain.results, "frames")
    assert [(row["status"], row["j240_mse"]) for row in frames] == [("matched", 0)] * FRAMES
    rows = [row for record in through_java(chain, chain.topics.results) for row in record["ResultBatch"]["rows"]]
    assert [label for row in rows if "status" in row for label in row["timecode"]] == [f["timecode"] for f in frames]
    assert [row["value"] for row in rows if "unit" in row] == [100, 100]


def test_librdkafka_and_aiokafka_put_a_channel_in_one_partition(chain):
    chain.configure(kafka={"partitions": 6})
    channels, topic = [f"channel-{number}" for number in range(20)], chain.topics.features
    publish(chain, topic, [(channel, wire.encode(Tick(channel))) for channel in channels])

    async def through_aiokafka():
        async with AIOKafkaProducer(bootstrap_servers=chain.config.kafka.bootstrap) as producer:
            for channel in channels:
                await producer.send_and_wait(topic, wire.encode(Tick(channel)), channel.encode())

    asyncio.run(through_aiokafka())
    partitions = defaultdict(list)
    for entry in chain.entries(topic):
        partitions[entry.key.decode()].append(entry.partition)
    assert partitions.keys() == set(channels)
    assert all(first == second for first, second in partitions.values())
    assert len({first for first, _ in partitions.values()}) > 3


def next_release(folder):
    """A copy of the schemas package in which two records have gained a field. Returns an encoder for those."""
    package = shutil.copytree(ROOT / "schemas", folder / "vqstream/schemas")
    newer = {}
    for name in ("FeatureBatch", "ResultBatch"):
        schema = json.loads(catalogue.latest(name).text)
        schema["fields"].insert(1, {"name": "site", "type": "string", "default": ""})
        (package / f"avro/{name}.v{catalogue.latest(name).version + 1}.avsc").write_text(json.dumps(schema))
        newer[name] = schema

    def encode(record):
        schema, out = newer[type(record).__name__], BytesIO()
        fingerprint = fastavro.schema.fingerprint(fastavro.schema.to_parsing_canonical_form(schema), "CRC-64-AVRO")
        fastavro.schemaless_writer(out, schema, to_datum(record) | {"site": "north"})
        return b"\xc3\x01" + bytes.fromhex(fingerprint) + out.getvalue()

    return encode


def test_two_schema_versions_in_turn_give_files_of_the_usual_size(chain, tmp_path):
    """As in a rolling upgrade: `news` alternates on the features topic, and `channel-0` on the results topic."""
    chain.configure(kafka={"partitions": 6}, channels={"news": {"nodes": ["a", "b"], "calibrate": "off"}})
    pictures, encoders = programme(500), cycle([wire.encode, next_release(tmp_path / "next")])
    features = [*batches("a", pictures), *batches("b", pictures)]
    results = [ResultBatch("channel-0", "log", Position(at, 0), [row]) for at, row in enumerate(Joined(*features).rows)]
    publish(chain, chain.topics.features, [("news", next(encoders)(record)) for record in features])
    publish(chain, chain.topics.results, [("channel-0", next(encoders)(record)) for record in results])

    chain.work(env=os.environ | {"PYTHONPATH": str(tmp_path / "next")})
    assert chain.entries(chain.topics.dead_letters) == []
    for channel in ("news", "channel-0"):
        frames = read_table(chain.results, "frames", f"channel = '{channel}'")
        assert [(row["status"], row["reference_frame"]) for row in frames] == [("matched", at) for at in range(500)]
    assert len(results) > 20
    assert len(list(chain.results.glob("frames/*/channel=channel-0/*.parquet"))) == 1
