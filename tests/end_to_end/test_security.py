"""TLS, mutual TLS, SASL and access rights, against Apache Kafka."""

import asyncio
import json
import os
import uuid
from itertools import product
from types import SimpleNamespace

import pytest
from confluent_kafka import admin

from support.cli import refusal, run, wait_until
from support.kafka import Chain
from support.secure_kafka import KEY_PASSWORD, PASSWORD, PLAIN_PASSWORD, secure_kafka
from support.short_link import FRAMES, statuses, write_link
from support.tables import read_tables
from vqstream.schemas import ServiceError
from vqstream.schemas.features import Tick
from vqstream.streams import tap
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.topics import prepare_all, prepare_features
from vqstream.streams.worker.agents import make_app
from vqstream.streams.worker.join_stage import JoinStage

WRONG = "wr0ng-s3cret"
SECRETS = {"SCRAM": PASSWORD, "PLAIN": PLAIN_PASSWORD, "KEY": KEY_PASSWORD, "WRONG": WRONG}
CA = {"ca": "ca.pem"}
IDENTITY = CA | {"certificate": "client.pem", "key": "client.locked.key", "key_password": {"env": "TEST_KEY"}}


def login(mechanism="SCRAM-SHA-512", username="scram", secret="SCRAM"):
    return {"mechanism": mechanism, "username": username, "password": {"env": f"TEST_{secret}"}}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with secure_kafka(tmp_path_factory.mktemp("certificates")) as kafka:
        yield kafka


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    return write_link(tmp_path_factory.mktemp("clips"))


@pytest.fixture
def chain(kafka, tmp_path, monkeypatch):
    """Its folder holds the certificates, so the configuration names them by relative paths."""
    for name, secret in SECRETS.items():
        monkeypatch.setenv(f"TEST_{name}", secret)
    for file in kafka.files.iterdir():
        (tmp_path / file.name).symlink_to(file)
    with Chain(kafka.PLAINTEXT, tmp_path, f"test-{uuid.uuid4().hex[:8]}") as chain:
        yield chain


def assert_no_secret(text):
    for secret in SECRETS.values():
        assert secret not in text and json.dumps(secret)[1:-1] not in text


@pytest.mark.parametrize(
    ("listener", "tables"),
    [
        ("TLS", {"tls": CA}),
        ("MUTUAL", {"tls": IDENTITY}),
        ("SASL", {"sasl": login("PLAIN", "plain", "PLAIN")}),
        ("SASL", {"sasl": login("SCRAM-SHA-256")}),
        ("SASLTLS", {"tls": CA, "sasl": login("PLAIN", "plain", "PLAIN")}),
        ("SASLTLS", {"tls": CA, "sasl": login("SCRAM-SHA-512")}),
    ],
)
def test_every_client_connects(kafka, chain, tmp_path, listener, tables):
    chain.configure(kafka={"bootstrap": getattr(kafka, listener)} | tables)
    settings, topic = chain.config.kafka, chain.topics.features
    prepare_features(Cluster(settings))
    publisher = Publisher(settings)
    publisher.send(topic, "news", value := publisher.encode(topic, Tick("news")), timeout_s=60)
    publisher.flush(60)
    assert [entry.value for entry in chain.entries(topic)] == [value]

    # A worker reads directly whatever Faust does not bring, so its rows alone would not show that Faust connects.
    async def first_value_through_faust():
        values = asyncio.Queue()

        def offer(item):
            for entry in item if isinstance(item, list) else ():
                values.put_nowait(entry.value)
            return True

        app = make_app(
            settings, tmp_path, SimpleNamespace(role="join", stage=JoinStage, topic=topic, offer=offer, gather_s=0)
        )
        await app.start()
        try:
            return await values.get()
        finally:
            await app.stop()

    assert asyncio.run(asyncio.wait_for(first_value_through_faust(), 120)) == value


def test_footage_over_mutual_tls_leaves_no_secret_behind(kafka, chain, clips):
    chain.configure(kafka={"bootstrap": kafka.MUTUAL, "tls": IDENTITY})
    json_logs = os.environ | {"VQSTREAM_LOG_FORMAT": "json"}
    tap(clips["playout"], chain.config, channel="news", node="playout")
    logs = chain.tap(clips["encoder"], "encoder", env=json_logs).stderr + chain.work(env=json_logs).stderr
    assert statuses(chain.results) == ["matched"] * FRAMES
    assert {json.loads(line)["level"] for line in logs.splitlines()} == {"info"}
    records = [entry.value.decode(errors="replace") for topic in chain.topics for entry in chain.entries(topic)]
    assert_no_secret(f"{logs} {records} {read_tables(chain.results)} {chain.config!r}")


def grant(kafka, user, rights, kind, names, pattern="LITERAL"):
    def in_force(name):
        wanted = admin.AclBindingFilter(kind, name, pattern, f"User:{user}", None, "ANY", "ANY")
        return len(kafka.admin.describe_acls(wanted).result()) == len(rights)

    bindings = [
        admin.AclBinding(kind, name, pattern, f"User:{user}", "*", right, "ALLOW")
        for name, right in product(names, rights)
    ]
    for answer in kafka.admin.create_acls(bindings).values():
        answer.result()
    wait_until(lambda: all(map(in_force, names)))


def test_the_documented_rights_are_enough(kafka, chain, clips, tmp_path):
    """docs/reference/security.md lists them. An administrator has made the topics."""
    prepare_all(Cluster(chain.config.kafka))
    topics = chain.topics
    grant(kafka, "tap", ["READ", "WRITE"], "TOPIC", [topics.features])
    outputs = {topics.alarms, topics.control, topics.dead_letters}
    grant(kafka, "worker", ["READ", "WRITE"], "TOPIC", set(topics) - outputs - {topics.frames})
    grant(kafka, "worker", ["READ"], "TOPIC", [topics.frames])
    grant(kafka, "tap", ["WRITE"], "TOPIC", [topics.frames])
    grant(kafka, "worker", ["WRITE"], "TOPIC", outputs)
    grant(kafka, "reader", ["READ"], "TOPIC", [topics.features])
    (tmp_path / "password").write_text(f"{PASSWORD}\n", encoding="utf-8")

    def connect_as(user):
        sasl = login(username=user) | {"password": {"file": "password"}}
        chain.configure(kafka={"bootstrap": kafka.SASLTLS, "tls": CA, "sasl": sasl})

    connect_as("tap")
    for node, clip in clips.items():
        tap(clip, chain.config, channel="news", node=node, frames=node == "encoder")
    with pytest.raises(ServiceError, match=r"cannot describe \S+\.results .* Topic authorization failed"):
        prepare_all(Cluster(chain.config.kafka))

    connect_as("worker")
    assert "cannot join the group" in refusal("worker", "--config", chain.file, status=3)
    grant(kafka, "worker", ["READ"], "GROUP", [chain.config.kafka.group("")], "PREFIXED")
    logs = chain.work().stderr
    assert statuses(chain.results) == ["matched"] * FRAMES
    assert "WARNING" not in logs
    assert_no_secret(f"{logs} {read_tables(chain.results)}")

    held = chain.entries(topics.features)
    connect_as("reader")
    assert chain.entries(topics.features) == held
    with pytest.raises(ServiceError, match="Topic authorization failed"):
        chain.entries(topics.results)


@pytest.mark.parametrize(
    ("listener", "tables", "cause"),
    [
        ("SASL", {"sasl": login("PLAIN", "plain", "WRONG")}, "refused the login of 'plain'"),
        ("TLS", {"tls": {"ca": "other-ca.pem"}}, "check kafka.tls.ca"),
        ("MUTUAL", {"tls": CA}, "check kafka.tls.certificate"),
        ("TLS", {}, r"may need \[kafka.tls\]"),
        ("SASLTLS", {"tls": CA}, r"may need \[kafka.sasl\]"),
        ("PLAINTEXT", {"tls": CA}, "check that this port speaks TLS"),
        ("PLAINTEXT", {"sasl": login()}, "check kafka.sasl.mechanism"),
    ],
)
def test_a_refusal_names_the_setting_to_check(kafka, chain, listener, tables, cause):
    chain.configure(kafka={"bootstrap": getattr(kafka, listener), "connect_timeout_s": 2} | tables)
    with pytest.raises(ServiceError, match=cause) as caught:
        Cluster(chain.config.kafka)
    assert_no_secret(str(caught.value))


def test_a_certificate_for_another_host_is_refused(kafka, chain):
    by_name = kafka.TLS.replace("127.0.0.1", "localhost")
    chain.configure(kafka={"bootstrap": by_name, "connect_timeout_s": 2, "tls": CA})
    with pytest.raises(ServiceError, match="for another host"):
        Cluster(chain.config.kafka)


def test_a_wrong_password_ends_a_worker_with_one_line(kafka, chain):
    chain.configure(kafka={"bootstrap": kafka.SASLTLS, "tls": CA, "sasl": login(secret="WRONG")})
    assert refusal("worker", "--config", chain.file, status=3) == (
        f"vqstream: cannot reach Kafka at {kafka.SASLTLS}: "
        "it refused the login of 'scram': check kafka.sasl's username and password"
    )


def test_a_stranger_s_certificate_ends_a_tap_with_one_line_of_json(kafka, chain, clips):
    chain.configure(
        kafka={"bootstrap": kafka.MUTUAL, "tls": CA | {"certificate": "stranger.pem", "key": "stranger.key"}}
    )
    arguments = ("tap", clips["playout"], "--config", chain.file, "--channel", "news", "--node", "playout")
    line = json.loads(run(*arguments, status=3, env=os.environ | {"VQSTREAM_LOG_FORMAT": "json"}).stderr)
    assert line["level"] == "error"
    assert line["message"].endswith("it wants a trusted client certificate: check kafka.tls.certificate")
