"""Stores what release 0.1 writes, by running its taps and its worker on Apache Kafka. All pictures are synthetic.

    PYTHONPATH=tests .venv/bin/python tests/samples/make.py tests/samples/0.1

The taps' records reach the worker in three parts, and it stops after each. Run this once for each release, with its
commit in support/release.py. A stored sample is never made again.

chain.toml       the channels
topics/          each topic's records, byte for byte
topics.json      the topics' ids, which checkpoints, results and the ledger refer to
stops/N/         the ledger at a stop in mid-stream, and how many records and which Parquet files there were by then
tables/          the tables and the ledger at the end
archive/         what `vqstream archive` then wrote
interface.txt    the public interface, as support/interface.py describes it
endpoints.txt    the routes and metrics, as support/endpoints.py does
"""

import json
import os
import shutil
import subprocess
import sys
import time
import tomllib
from itertools import groupby
from pathlib import Path

import numpy as np

from support.endpoints import watch_live_page, watch_worker
from support.kafka import new_chain
from support.on_air import RATE, broadcast, spoilt
from support.raw_topics import RawRecord, append, topic_id, write_records
from support.release import Release, environment
from support.shared import ROOT
from support.video import LOSSLESS, flat, write_clip
from vqstream.schemas import wire

CHAIN = """\
[kafka]
bootstrap = "localhost:9092"
partitions = 1

# A slow machine must not silence a node.
[defaults]
max_delay_s = 600
alarms.silence_s = 600

# Live, and aligned by content.
[channels.news]
nodes = ["playout", "encoder", "transmitter"]
control = { band = [90, 95], window_frames = 20, stale_s = 600 }

# Files with timecode. Models A and C answer the upstream node, and A, B and C have sliding windows.
[channels.film]
nodes = ["playout", "encoder", "transmitter"]
models = ["j240", "rr-ms-ssim", "bt1885a", "bt1885b", "bt1885c"]
j240 = { threshold = 30, max_kbit_per_s = 15 }
rr-ms-ssim.max_kbit_per_s = 15
bt1885a = { window_s = 4, kbit_per_s = 15 }
bt1885b = { window_s = 4, kbit_per_s = 80 }
bt1885c.window_s = 4

# Pictures on Kafka, for the extract role.
[channels.studio]
nodes = ["playout", "encoder"]
models = ["j341", "psnr", "ssim", "vmaf"]
j341.window_s = 2

[channels.camera]
nodes = ["playout"]
models = ["signal"]
"""
TOPICS = ("features", "frames", "results", "checkpoints", "frame_checkpoints", "alarms", "control", "dead_letters")
FRAMES = 300
STOPS = (0.53, 0.85)
"""As shares of each channel's length. A fault is under way at each."""


def programme(length, width, height, cell):
    """Flat cells, which compress well, in a random walk."""
    rng = np.random.default_rng(width)
    cells, frames = rng.normal(0, 35, (height // cell, width // cell)), []
    for _ in range(length):
        cells = 0.97 * cells + rng.normal(0, 9, cells.shape)
        luma = (cells + 128).clip(16, 235).astype(np.uint8).repeat(cell, 0).repeat(cell, 1)
        frames.append(np.vstack([luma, flat(0, (width, height))[height:]]))
    return frames


def coded(frames, step):
    return [(frame + step // 2) // step * step for frame in frames]


def run_taps(release, folder):
    def tap(channel, feeds, *options):
        for node, frames in feeds.items():
            clip = write_clip(folder / f"{channel}-{node}.mov", frames, timecode="10:00:00:00", **LOSSLESS)
            release.tap(clip, node, channel, *options)

    source = programme(FRAMES, 64, 48, 16)
    encoder = spoilt(coded(source, 4), "freeze", 90, 80)
    broadcast(release, {"playout": source, "encoder": encoder, "transmitter": spoilt(encoder, "black", 205, 60)})
    tap("camera", {"playout": source})
    source = programme(FRAMES, 192, 144, 48)
    stripes = np.resize(np.uint8([0, 20]), 192)
    encoder = coded(source[:50] + [frame + stripes - 10 for frame in source[50:200]] + source[200:], 4)
    tap("film", {"playout": source, "encoder": encoder, "transmitter": spoilt(coded(encoder, 2), "freeze", 210, 60)})
    source = programme(FRAMES // 2, 72, 72, 12)
    tap("studio", {"playout": source, "encoder": spoilt(coded(source, 4), "freeze", 100, 35)}, "--frames")


def share(entry):
    """How far into its channel a record lies. Each node is three frames behind the last."""
    record = wire.decode(entry.value)
    header = getattr(record, "header", None)
    node, index, length = (header.node, header.index, FRAMES // 2) if header else (record.node, record.end, FRAMES)
    return (index + 3 * ("playout", "encoder", "transmitter").index(node)) / length


def play(chain, records):
    """At the pace of the pictures, so that the join takes the live channel for live."""
    for _, second in groupby(records, key=lambda item: int(item[0] * FRAMES / RATE)):
        due = list(second)
        for name in ("features", "frames"):
            append(chain.config.kafka.bootstrap, getattr(chain.topics, name), [e for _, at, e in due if at == name])
        time.sleep(1)


def note_stop(chain, folder):
    shutil.copytree(chain.results / "_ledger", folder / "_ledger")
    records = {name: len(chain.entries(getattr(chain.topics, name))) for name in TOPICS}
    files = sorted(str(file.relative_to(chain.results)) for file in chain.results.rglob("*.parquet"))
    (folder / "stop.json").write_text(json.dumps({"records": records, "files": files}, indent=1) + "\n")


def configure(chain):
    chain.configure(**tomllib.loads(CHAIN) | {"kafka": {"partitions": 1}})
    return Release(chain)


def main(out):
    (out / "topics").mkdir(parents=True)
    (out / "chain.toml").write_text(CHAIN)
    with new_chain() as taps, new_chain() as chain:
        old_taps, release = configure(taps), configure(chain)
        broker = chain.config.kafka.bootstrap
        run_taps(old_taps, taps.file.parent)
        records = [(share(e), name, e) for name in TOPICS[:2] for e in taps.entries(getattr(taps.topics, name))]
        records.sort(key=lambda item: item[0])

        endpoints = watch_worker(release)  # which makes the topics
        append(broker, chain.topics.features, [RawRecord(0, b"news", b"not a record")])
        for number, (start, end) in enumerate(zip((0, *STOPS), (*STOPS, np.inf), strict=True), 1):
            play(chain, [item for item in records if start <= item[0] < end])
            endpoints |= watch_worker(release)
            if end in STOPS:
                note_stop(chain, out / "stops" / str(number))

        for name in TOPICS:
            write_records(out / "topics" / f"{name}.avro", chain.entries(getattr(chain.topics, name)))
        ids = {name: topic_id(broker, getattr(chain.topics, name)) for name in ("features", "frames", "results")}
        (out / "topics.json").write_text(json.dumps(ids, indent=1) + "\n")
        shutil.copytree(chain.results, out / "tables")
        release.run("archive", "--out", out / "archive")
        prefix = chain.config.kafka.topic_prefix
        for folder in list((out / "archive").glob(f"{prefix}.*")):
            folder.rename(folder.with_name(folder.name.replace(prefix, "vq")))

        (out / "endpoints.txt").write_text("\n".join(sorted(endpoints | watch_live_page(release))) + "\n")
        env = environment() | {"PYTHONPATH": os.pathsep.join([environment()["PYTHONPATH"], str(ROOT / "tests")])}
        command = [sys.executable, "-P", "-m", "support.interface", taps.file.parent]
        (out / "interface.txt").write_bytes(subprocess.check_output(command, env=env))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
