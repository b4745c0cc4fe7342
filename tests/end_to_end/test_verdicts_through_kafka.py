"""Operators' mishaps on real footage, each on a channel of its own, through Apache Kafka and one worker."""

import os
import time
from collections import Counter
from urllib.request import ProxyHandler, build_opener

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from support.cli import TIMEOUT_S, wait_until
from support.kafka import free_port
from support.level_model import AT_NODE, ON_LINK, marked
from support.records import START_US, batches
from support.shared import ROOT
from support.tables import read_table
from support.video import footage, luma, read_clip, write_clip
from vqstream.operators.models.catalogue import MODELS
from vqstream.schemas import wire
from vqstream.schemas.features import Ending

FRAMES = 450
ON_AIR = ("models", "restart", "doubled", "skew", "misrouted", "infinite")


def with_plugin(folder, monkeypatch):
    """Installs its models here, and gives an environment that has them."""
    (info := folder / "levels-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: levels\nVersion: 1\n")
    entries = "a = support.level_model:AT_NODE\nb = support.level_model:ON_LINK\n"
    (info / "entry_points.txt").write_text(f"[vqstream.models]\n{entries}")
    for model in (AT_NODE, ON_LINK):
        monkeypatch.setitem(MODELS, model.name, model)
    paths = folder, ROOT / "tests", os.environ.get("PYTHONPATH")
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, paths)))}


def tapped(channel, node, pictures, start=0, end=FRAMES, *, slow_s=0, **keys):
    """Each record, after the second at which it is sent."""
    keys = {"live": True, "ending": Ending.STOPPED, "first_label": None, "run": f"{node}{start}"} | keys
    records = batches(node, pictures[start:end], channel=channel, delay_s=start / 25 - slow_s, **keys)
    return [((record.time_us - START_US) / 1e6 + slow_s, record) for record in records]


def publish(chain, timed, began_s):
    """With those times as their timestamps, so that the log is the same however busy the machine."""
    producer = Producer({"bootstrap.servers": chain.config.kafka.bootstrap, "partitioner": "murmur2_random"})
    for sent_s, record in sorted(timed, key=lambda each: each[0]):
        producer.produce(
            chain.topics.features, wire.encode(record), record.channel, timestamp=round(1000 * (began_s + sent_s))
        )
    assert producer.flush(TIMEOUT_S) == 0


def keep_producers_timestamps(chain):
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    topic = NewTopic(chain.topics.features, 2, config={"message.timestamp.type": "CreateTime"})
    admin.create_topics([topic])[topic.topic].result()


def test_mishaps_on_air(chain, tmp_path, monkeypatch):
    frames = footage("tears_of_steel_332p24.webm", FRAMES)
    coded = read_clip(write_clip(tmp_path / "b.mov", frames, codec="mpeg2video", qmin=4, qmax=4))
    ours, theirs, wrong = ([luma(each) for each in clip] for clip in (frames, coded, footage("city_405p25.mpg", 190)))
    environment = with_plugin(tmp_path, monkeypatch)
    patient = {"nodes": ["a", "b"], "alarms": {"silence_s": 300}, "j240": {"threshold": 0}}
    channels = {
        **dict.fromkeys(["models", "restart", "doubled", "recordings"], patient),
        "skew": patient | {"max_delay_s": 1, "grace_s": 1},
        "misrouted": patient | {"max_delay_s": 1},
        "level": patient | {"nodes": ["b"], "models": ["node-level"], "node-level": {"threshold": 10}},
        "infinite": patient | {"models": ["link-level"], "link-level": {"threshold": 10}},
    }
    file = {"live": False, "ending": Ending.FINISHED}
    taps = [
        *(tapped("models", *end, models=["j240", "link-level"]) for end in (("a", ours), ("b", theirs))),
        *(tapped(name, "a", ours) for name in ("restart", "doubled", "skew", "misrouted")),
        tapped("restart", "b", theirs, 0, 150, ending=None),
        tapped("restart", "b", theirs, 250),
        tapped("doubled", "b", theirs),
        tapped("doubled", "b", theirs, 100, 300),
        tapped("skew", "b", wrong + wrong[:110] + theirs[300:], slow_s=60),
        tapped("misrouted", "b", theirs[:100] + wrong + wrong[::-1]),
        tapped("recordings", "b", theirs, 0, 100, **file),
        tapped("recordings", "b", theirs, 150, 300, **file),
        [(13, record) for _, record in tapped("recordings", "a", ours, 0, 300, **file)],
        tapped("level", "b", theirs[:100] + [each // 32 for each in theirs[100:]], models=["node-level"], ending=None),
        tapped("infinite", "a", ours, models=["link-level"]),
        tapped("infinite", "b", theirs[:100] + marked(theirs[100:], 241), models=["link-level"]),
    ]
    timed, began_s = [each for tap in taps for each in tap], time.time() - 60
    across = [each for each in timed if each[1].channel in ("models", "infinite")]
    keep_producers_timestamps(chain)

    chain.configure(channels=channels)
    publish(chain, [each for each in across if each[0] < 10], began_s)
    chain.work(env=environment)
    chain.configure(channels=channels | {"models": patient | {"models": ["link-level"]}})
    publish(chain, [each for each in timed if each[0] >= 10 or each[1].channel not in ("models", "infinite")], began_s)
    address = f"127.0.0.1:{free_port()}"
    worker = chain.spawn("worker", "--listen", address, env=environment)

    def rows(table, channel, where="true"):
        return read_table(chain.results, table, f"channel = '{channel}' AND {where}")

    def statuses(channel):
        return Counter(row["status"] for row in rows("frames", channel))

    wait_until(lambda: all(len(rows("frames", name, "reference_frame >= 0")) == FRAMES for name in ON_AIR))
    with build_opener(ProxyHandler({})).open(f"http://{address}/metrics", timeout=TIMEOUT_S) as answer:
        families = text_string_to_metric_families(answer.read().decode())
    (locks,) = (family.samples for family in families if family.name == "vqstream_link_locked")
    assert [sample.labels["channel"] for sample in locks if not sample.value] == ["misrouted"]
    worker.terminate()
    assert worker.wait(TIMEOUT_S) == 0
    chain.work(env=environment)

    old, new = (rows("scores", "models", f"model = '{model}'") for model in ("j240", "link-level"))
    assert max(row["time"] for row in old) < min(row["time"] for row in new)
    assert sum(row["frames"] for row in old + new) == FRAMES

    assert statuses("restart") == {"matched": FRAMES - 100, "unseen": 100}
    assert statuses("doubled") == {"matched": FRAMES}
    assert statuses("recordings") == {"matched": 250, "unseen": 50}
    assert {row["channel"] for row in read_table(chain.results, "events")} == {"skew", "misrouted"}

    locked = rows("frames", "skew", "reference_frame >= 300 + 25")
    assert {(row["status"], row["reference_frame"] - row["processed_frame"]) for row in locked} == {("matched", 0)}
    assert all("the clock at b is 60 s behind that at a" in str(row["notes"]) for row in locked)

    null = rows("scores", "infinite", "value IS NULL")
    assert len(null) == (FRAMES - 100) / 25
    assert all("not a finite number" in str(row["notes"]) for row in null)

    alarms = [wire.decode(entry.value) for entry in chain.entries(chain.topics.alarms)]
    assert {alarm.channel for alarm in alarms} == {"skew", "misrouted", "level"}
    assert [(alarm.model, alarm.raised) for alarm in alarms if alarm.channel == "level"] == [("node-level", True)]
