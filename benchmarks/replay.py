"""How fast `archive` and `replay` go through one `j240` link, beside fastavro merely reading the same archive.

The features are those of real footage and its MPEG-2 encode, played to and fro. Times are each process's CPU time,
start-up included. Set VQSTREAM_TEST_KAFKA to use a broker that is already running.
"""

import os
import shutil
import sys
import uuid
from contextlib import ExitStack
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from support.cli import VQSTREAM
from support.cost import cost
from support.kafka import Chain, LocalKafka
from support.logs import publish
from support.records import PAL, START_US, batches
from support.video import footage, luma, read_clip, write_clip
from vqstream.operators.models.catalogue import method_for
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.topics import prepare_all

SECONDS = 1200
FRAMES = SECONDS * 25
RUNS = range(3)
NODES = ["playout", "encoder"]
READ = "import fastavro, sys; [0 for name in sys.argv[1:] for _ in fastavro.reader(open(name, 'rb'))]"


def measured_frames(folder):
    """For each node, a record for each frame of a clip."""
    source = footage(count=200, size=(704, 576))
    coded = read_clip(write_clip(folder / "coded.mov", source, codec="mpeg2video", qmin=6, qmax=6))
    return [
        batches(node, list(map(luma, frames)), nodes=NODES, record_ms=1, ending=None, live=True)
        for node, frames in zip(NODES, (source, coded), strict=True)
    ]


def link(nodes, timecode_source):
    """Both nodes' records, of five frames each, in the order of time."""
    places = cycle([*range(199), *range(199, 0, -1)])
    for first in range(0, FRAMES, 5):
        chosen, numbers = [next(places) for _ in range(5)], range(first, first + 5)
        times_us = [START_US + PAL.duration_us(number) for number in numbers]
        for frames in nodes:
            yield replace(
                frames[0],
                first=first,
                time_us=times_us[0],
                timecode_source=timecode_source,
                labels=list(numbers),
                times_us=times_us,
                signatures=[frames[at].signatures[0] for at in chosen],
                features={spec: [frames[at].features[spec][0] for at in chosen] for spec in frames[0].features},
                ending="finished" if numbers.stop == FRAMES else None,
            )


def matched(out):
    query = "SELECT count(j240_mse) FROM read_parquet(?) WHERE reference_frame = processed_frame"
    return duckdb.execute(query, [f"{out}/frames/*/*/*.parquet"]).fetchone()[0]


def least(out, *command):
    """The cost of the quickest run. Each writes to an empty folder."""
    costs = []
    for _ in RUNS:
        shutil.rmtree(out, ignore_errors=True)
        costs.append(cost(*command, out))
    return min(costs)


def measure(broker, folder, nodes, timecode_source):
    with Chain(broker, folder, f"bench-{uuid.uuid4().hex[:8]}") as chain:
        publish(chain, *link(nodes, timecode_source))
        try:
            config = ("--config", chain.file)
            costs = {"`archive`": least(folder / "archive", VQSTREAM, "archive", *config, "--out")}
            files = list((archive := folder / "archive").rglob("*.avro"))
            costs["fastavro, reading the archive"] = peer = min(cost(sys.executable, "-c", READ, *files) for _ in RUNS)
            for name, source in (("an archive", ("--archive", archive)), ("Kafka", ())):
                costs[f"`replay` from {name}"] = least(folder / name, VQSTREAM, "replay", *config, *source, "--out")
                assert matched(folder / name) == FRAMES
        finally:
            prepare_all(cluster := Cluster(chain.config.kafka))
            cluster.delete_topics()
    for name, (cpu_s, peak_mb) in costs.items():
        figures = f"{cpu_s:.1f} | {SECONDS / cpu_s:.0f} | {cpu_s / peer[0]:.1f} | {peak_mb:.0f}"
        print(f"| {'yes' if timecode_source else 'no'} | {name} | {figures} |", flush=True)
    return sum(file.stat().st_size for file in files)


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = os.environ.get("VQSTREAM_TEST_KAFKA") or stack.enter_context(LocalKafka()).address
        nodes = measured_frames(folder)
        (spec,) = nodes[0][0].features
        print(f"{SECONDS} s of one link at 25 frames/s, {method_for(spec).bit_rate(PAL) / 1000:.0f} kbit/s a node.\n")
        print("| Timecode | Job | CPU s | Times real time | CPU / fastavro's | Peak MB |\n|---|---|--:|--:|--:|--:|")
        for timecode_source in ("container", None):
            (place := folder / str(timecode_source)).mkdir()
            size = measure(broker, place, nodes, timecode_source)
        print(f"\nThe archive takes {size / SECONDS * 86_400 / 1e9:.1f} GB a day.")


if __name__ == "__main__":
    main()
