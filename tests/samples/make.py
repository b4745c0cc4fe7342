"""Stores a small sample of every format, made by real processes: `make.py NAME` writes `tests/samples/NAME/`.

Run it once for each release that changes a format. A stored sample is never made again.
"""

import shutil
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from confluent_kafka import Producer

from support.cli import run
from support.frames import chunks, picture_of
from support.kafka import Chain, LocalKafka
from support.records import programme
from support.specimens import specimens
from support.video import LOSSLESS, flat, write_clip
from vqstream.schemas import wire
from vqstream.schemas.alarms import Alarm
from vqstream.schemas.frames import FrameChunk

CHAIN = """\
kafka.bootstrap = "localhost:9092"
channels.news.nodes = ["playout", "encoder"]
channels.news.control = { band = [90, 95], window_frames = 20 }
"""


def main(out):
    frames = [np.vstack([picture, flat(0, (32, 32))[32:]]) for picture in programme(60)]
    with TemporaryDirectory() as name, LocalKafka() as kafka, Chain(kafka.address, Path(name), "vq") as chain:
        chain.configure(**tomllib.loads(CHAIN) | {"kafka": {"partitions": 1}})
        source = write_clip(Path(name, "source.mov"), frames, timecode="10:00:00:00", **LOSSLESS)
        coded = write_clip(Path(name, "coded.mov"), frames[:30] + frames[31:], timecode="10:00:00:00", crf=10)
        chain.tap(source, "playout")
        producer = Producer({"bootstrap.servers": kafka.address})
        producer.produce(chain.topics.features, b"not a record", b"news")
        producer.flush()
        chain.work(idle_s=2)  # leaves a tick, and a checkpoint in which the source's frames wait
        waiting = chain.entries(chain.topics.checkpoints)[-1]
        chain.tap(coded, "encoder")
        chain.work()

        (out / "records").mkdir(parents=True)
        (out / "chain.toml").write_text(CHAIN)
        (out / "records/Checkpoint").write_bytes(waiting.value)
        features = chain.entries(chain.topics.features)
        for kind, entry in {
            "FeatureBatch": features[0],
            "Tick": min((entry for entry in features if entry.value[0] == 0xC3), key=lambda entry: len(entry.value)),
            "ResultBatch": chain.entries(chain.topics.results)[0],
            "DeadLetter": chain.entries(chain.topics.dead_letters)[0],
            "Recommendation": chain.entries(chain.topics.control)[0],
        }.items():
            (out / "records" / kind).write_bytes(entry.value)
        made = [*specimens(), chunks("playout", [picture_of(frames[0])], pieces=1)[0][0]]
        for kind in (Alarm, FrameChunk):  # which this chain does not write
            record = next(each for each in made if isinstance(each, kind))
            (out / "records" / kind.__name__).write_bytes(wire.encode(record))
        run("archive", "--config", chain.file, "--out", out / "archive")
        shutil.copytree(chain.results, out / "tables")


if __name__ == "__main__":
    main(Path(__file__).with_name(sys.argv[1]))
