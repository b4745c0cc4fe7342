"""Alarms from real taps and a worker, on Apache Kafka."""

from dataclasses import replace

from support.cli import wait_until
from support.on_air import broadcast, spoilt
from support.records import batches, programme
from support.tables import read_table
from support.video import footage
from vqstream.schemas import wire
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.tapping import Outlet


def alarms(chain):
    entries = chain.entries(chain.topics.alarms)
    assert {entry.key for entry in entries} <= {b"news"}
    return [wire.decode(entry.value) for entry in entries]


def test_faults_on_air_are_raised_cleared_and_blamed_on_their_links(chain):
    patient = {"max_delay_s": 300, "alarms": {"silence_s": 300}}  # a busy machine must not silence a tap
    chain.configure(channels={"news": {"nodes": ["playout", "encoder", "transmitter"], **patient}})
    source = footage("city_405p25.mpg", 175)
    coded = spoilt(source, "freeze", 90, 25)
    broadcast(chain, {"playout": source, "encoder": coded, "transmitter": spoilt(coded, "black", 135, 20)})
    chain.work()
    found = alarms(chain)
    assert [(alarm.to_node, alarm.kind, alarm.raised) for alarm in found] == [
        ("encoder", "freeze", True),
        ("encoder", "freeze", False),
        ("transmitter", "black", True),
        ("transmitter", "black", False),
    ]
    events = read_table(chain.results, "events")
    assert sorted((row["kind"], row["from_node"], row["to_node"], row["first_link"]) for row in events) == [
        ("black", "encoder", "transmitter", True),
        ("black", "playout", "transmitter", False),
        ("freeze", "playout", "encoder", True),
        ("freeze", "playout", "transmitter", False),
    ]


def test_an_alarm_outlives_its_worker_and_is_cleared_when_its_channel_is_removed(chain):
    chain.configure(channels={"news": {"nodes": ["a", "b"], "alarms": {"silence_s": 1}}})
    Cluster(chain.config.kafka).prepare_all()
    outlet = Outlet(chain.config)
    for node in "ab":
        for batch in batches(node, programme(25), live=True, ending=None):
            outlet.publish(batch)
    outlet.flush()
    worker = chain.spawn("worker")
    (raised,) = wait_until(lambda: alarms(chain))
    assert (raised.link, raised.kind) == (("news", "a", "a"), "silent_node")
    worker.terminate()
    assert worker.wait() == 0
    chain.configure(channels={"sport": {"nodes": ["a", "b"]}})
    chain.work()
    assert alarms(chain) == [raised, replace(raised, raised=False)]
