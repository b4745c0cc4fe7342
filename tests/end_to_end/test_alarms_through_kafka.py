"""Alarms from real taps and a worker, on Apache Kafka."""

from dataclasses import replace

from support.cli import wait_until
from support.on_air import broadcast, spoilt
from support.records import batches, programme
from support.tables import read_table
from support.video import footage, luma, read_clip, write_clip
from vqstream.schemas import wire
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.topics import prepare_all
from vqstream.streams.tapping.producers import FeatureProducer


def alarms(chain):
    entries = chain.entries(chain.topics.alarms)
    found = [wire.decode(entry.value) for entry in entries]
    assert [entry.key.decode() for entry in entries] == [alarm.channel for alarm in found]
    return found


def publish(chain, records):
    prepare_all(Cluster(chain.config.kafka))
    outlet = FeatureProducer(chain.config)
    for record in sorted(records, key=lambda record: record.time_us):
        outlet.publish(record)
    outlet.flush()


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


def test_lost_frames_a_slip_and_a_lost_lock_are_each_raised_and_cleared(chain, tmp_path):
    source, advert = footage("juggle_720p24.mp4", 200), footage("city_405p25.mpg", 25)
    cut, kept = source[:120] + source[145:], [*range(120), *range(145, 200)]
    shown = {
        "missing": (cut, kept),
        "slip": (source[:120] + source[122:], None),
        "no_lock": (source[:120] + advert + source[145:], None),
    }
    chain.configure(channels={kind: {"nodes": ["a", "b"]} for kind in shown})
    records = []
    for kind, (frames, labels) in shown.items():
        coded = read_clip(write_clip(tmp_path / "b.mov", frames, codec="mpeg2video", qmin=4, qmax=4))
        records += batches("a", [*map(luma, source)], channel=kind, live=True)
        records += batches("b", [*map(luma, coded)], channel=kind, labels=labels, live=True, delay_s=2)
    publish(chain, records)
    chain.work()
    found = alarms(chain)
    for kind in shown:
        raised, cleared = (alarm for alarm in found if alarm.channel == kind)
        assert (raised.kind, raised.raised, cleared.id, cleared.raised) == (kind, True, raised.id, False)
        assert "00:00:04:20" <= raised.timecode <= "00:00:05:20"
    events = read_table(chain.results, "events")
    assert sorted((row["channel"], row["kind"], row["frames"]) for row in events) == [
        ("missing", "missing", 25),
        ("no_lock", "extra", 25),
        ("no_lock", "missing", 25),
        ("slip", "missing", 2),
        ("slip", "slip", 2),
    ]


def test_an_alarm_outlives_its_worker_and_is_cleared_when_its_channel_is_removed(chain):
    chain.configure(channels={"news": {"nodes": ["a", "b"], "alarms": {"silence_s": 1}}})
    publish(chain, [batch for node in "ab" for batch in batches(node, programme(25), live=True, ending=None)])
    worker = chain.spawn("worker")
    (raised,) = wait_until(lambda: alarms(chain))
    assert (raised.link, raised.kind) == (("news", "a", "a"), "silent_node")
    worker.terminate()
    assert worker.wait() == 0
    chain.configure(channels={"sport": {"nodes": ["a", "b"]}})
    chain.work()
    assert alarms(chain) == [raised, replace(raised, raised=False)]
