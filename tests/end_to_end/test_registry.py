"""Confluent's wire format, against Apicurio Registry. A stand-in plays the faults that a real one will not."""

import json
import ssl
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace

import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, topic_record_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from support.cli import refusal, wait_until
from support.kafka import free_port
from support.maven import apicurio
from support.records import batches, programme
from support.secure_kafka import write_certificates
from support.short_link import FRAMES, publish, statuses, write_link
from vqstream.schemas import RecordError, ServiceError, catalogue, wire
from vqstream.schemas.features import Tick
from vqstream.streams import tap
from vqstream.streams.kafka.codec import RecordCodec
from vqstream.streams.kafka.settings import KafkaSettings

TICK_AS_SCHEMA_7 = b"\x00\x00\x00\x00\x07\x08news"


@pytest.fixture(scope="module")
def url():
    with apicurio() as url:
        yield url


def codec(url, **keys):
    return RecordCodec(KafkaSettings.read({"bootstrap": "127.0.0.1:9092", "registry": {"url": url} | keys}))


def test_footage_in_both_formats_is_scored(url, chain, tmp_path):
    clips, topics = write_link(tmp_path), chain.topics
    tap(clips["playout"], chain.config, channel="news", node="playout")
    chain.configure(kafka={"registry": {"url": url}})
    publish(chain, topics.features, [("news", b"\x00\x7f\xff\xff\xff\x08news")])
    chain.tap(clips["encoder"], "encoder")
    chain.work()

    assert statuses(chain.results) == ["matched"] * FRAMES
    markers = {topic: {entry.value[0] for entry in chain.entries(topic)} for topic in topics}
    assert markers[topics.features] == {0x00, 0xC3}
    assert markers[topics.results] == markers[topics.dead_letters] == {0x00}
    assert markers[topics.checkpoints] == {0xC3}
    client = SchemaRegistryClient({"url": url})
    assert {f"{topics.features}-vqstream.FeatureBatch", f"{topics.results}-vqstream.ResultBatch"} <= set(
        client.get_subjects()
    )
    (letter,) = chain.entries(topics.dead_letters)
    reason = AvroDeserializer(client, conf={"subject.name.strategy": topic_record_subject_name_strategy})(
        letter.value, SerializationContext(topics.dead_letters, MessageField.VALUE)
    )["reason"]
    assert reason == "unknown schema: the Schema Registry has no id 2147483647"


def test_confluent_s_serializer_writes_our_bytes(url):
    strategy = {"subject.name.strategy": topic_record_subject_name_strategy}
    serialize = AvroSerializer(SchemaRegistryClient({"url": url}), catalogue.latest("Tick").text, conf=strategy)
    theirs = serialize({"channel": "news"}, SerializationContext("ticks", MessageField.VALUE))
    assert codec(url).decode(theirs) == Tick("news")
    assert codec(url).portable(theirs) == wire.encode(Tick("news"))
    assert wire.decode(codec(url).portable(ours := codec(url).encode("ticks", Tick("news")))) == Tick("news")
    assert ours[5:] == theirs[5:]


def test_another_application_s_record_is_a_bad_record(url):
    schema = Schema('{"type": "record", "name": "Sale", "fields": []}', "AVRO")
    schema_id = SchemaRegistryClient({"url": url}).register_schema("sales-value", schema)
    with pytest.raises(RecordError, match="unknown schema"):
        codec(url).decode(b"\x00" + schema_id.to_bytes(4) + b"\x08news")


@contextmanager
def stand_in(answer, context=None):
    """`answer(request)` gives a status and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body = answer(self)
            self.send_response(status)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def do_POST(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"{'https' if context else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "answer",
    [
        (404, "<h1>No such site</h1>"),
        (503, {"error_code": 503, "message": "starting"}),
        (200, "<h1>Please sign in</h1>"),
        (200, {}),
        (401, {"error_code": 401, "message": "who?"}),
    ],
)
def test_a_faulty_registry_is_not_blamed_on_the_record(answer):
    with stand_in(lambda _: answer) as url:
        with pytest.raises(ServiceError, match="Schema Registry at http://127"):
            codec(url).decode(TICK_AS_SCHEMA_7)
        with pytest.raises(ServiceError, match="cannot register ticks-vqstream"):
            codec(url).encode("ticks", Tick("news"))


@pytest.mark.parametrize("text", ['{"type": "object"}', 'syntax = "proto3"; message Sale {}'])
def test_a_schema_that_is_not_avro_makes_a_bad_record(text):
    with stand_in(lambda _: (200, {"schema": text})) as url, pytest.raises(RecordError, match="not one of vqstream's"):
        codec(url).decode(TICK_AS_SCHEMA_7)


def test_a_login_over_mutual_tls(tmp_path, monkeypatch):
    write_certificates(tmp_path)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "ca.pem")
    context.load_cert_chain(tmp_path / "server.both.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    tls = {"ca": tmp_path / "ca.pem", "certificate": tmp_path / "client.pem", "key": tmp_path / "client.key"}
    login = {"username": "vq", "password": {"env": "TEST_PASSWORD"}}

    def answer(request):
        if request.headers["Authorization"] == f"Basic {b64encode(b'vq:r1ght:s3cret').decode()}":
            return 200, {"schema": catalogue.latest("Tick").text}
        return 401, {"error_code": 401, "message": "wr0ng-s3cret is not the password"}

    with stand_in(answer, context) as url:
        monkeypatch.setenv("TEST_PASSWORD", "r1ght:s3cret")
        assert codec(url, tls=tls, **login).decode(TICK_AS_SCHEMA_7) == Tick("news")
        with pytest.raises(ServiceError, match="certificate verify failed"):
            codec(url, tls=tls | {"ca": tmp_path / "other-ca.pem"}, **login).check()
        monkeypatch.setenv("TEST_PASSWORD", "wr0ng-s3cret")
        with pytest.raises(ServiceError, match="HTTP 401: check") as caught:
            codec(url, tls=tls, **login).check()
    assert "s3cret" not in str(caught.value)


def test_a_worker_does_not_start_without_its_registry(chain):
    chain.configure(kafka={"registry": {"url": f"http://127.0.0.1:{free_port()}"}})
    assert "cannot reach the Schema Registry" in refusal("worker", "--config", chain.file, status=3)


def test_a_worker_waits_out_its_registry_and_rejects_nothing(chain):
    registry, names = SimpleNamespace(up=False), {"7": "FeatureBatch", "8": "ResultBatch"}

    def answer(request):
        if request.path.startswith("/schemas/ids/"):
            name = names[request.path.removeprefix("/schemas/ids/")[0]]
            return (200, {"schema": catalogue.latest(name).text}) if registry.up else (500, "")
        if request.command == "POST":
            name = request.path.partition("vqstream.")[2].partition("?")[0]
            found = {"id": 8 if name == "ResultBatch" else 9, "version": 1, "subject": name}
            return 200, found | {"schema": catalogue.latest(name).text}
        return 200, []

    with stand_in(answer) as url:
        chain.configure(kafka={"registry": {"url": url}}, channels={"news": {"nodes": ["a", "b"], "calibrate": "off"}})
        records = [*batches("a", programme(FRAMES)), *batches("b", programme(FRAMES))]
        publish(chain, chain.topics.features, [("news", wire.encode(record, 7)) for record in records])
        worker = chain.spawn("worker", "--exit-when-idle", 1)
        wait_until(lambda: worker.poll() is not None or "cannot get schema 7" in worker.log.read_text())
        registry.up = True
        assert worker.wait() == 0
    assert statuses(chain.results) == ["matched"] * FRAMES
    assert chain.entries(chain.topics.dead_letters) == []
