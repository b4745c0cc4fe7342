"""The least real footage that makes a link: for tests of what carries records, and not of what they say."""

from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.topics import prepare_all

from .cli import TIMEOUT_S
from .tables import read_table
from .video import LOSSLESS, footage, write_clip

FRAMES = 30


def write_link(folder):
    """The clips of `playout` and `encoder`."""
    frames = footage(count=FRAMES, size=(192, 112))
    return {
        "playout": write_clip(folder / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS),
        "encoder": write_clip(
            folder / "encoder.mov", frames, timecode="10:00:00:00", codec="mpeg2video", qmin=5, qmax=5
        ),
    }


def statuses(results):
    return [row["status"] for row in read_table(results, "frames")]


def publish(chain, topic, records):
    """Pairs of a key and an encoded record, to a topic that is made if need be."""
    prepare_all(Cluster(chain.config.kafka))
    publisher = Publisher(chain.config.kafka)
    for key, value in records:
        publisher.send(topic, key, value, timeout_s=TIMEOUT_S)
    publisher.flush(TIMEOUT_S)
