"""The size of `frames` rows of real footage, and what the sink and `compact` cost in CPU time.

Name `size`, `sink` or `day` to run only that. The rows take a few minutes to make, and are kept in the user's cache.
"""

import os
import pickle
import sys
import time
from collections import Counter, deque
from dataclasses import replace
from fractions import Fraction
from heapq import merge
from itertools import count, groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import duckdb
import numpy as np
import pyarrow.parquet as pq

from support.cli import VQSTREAM
from support.cost import cost
from support.markdown import heading, row
from support.records import PAL, START_US, settings
from support.shared import natural_clips
from support.storage import frame_rows
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.join import ChannelJoin
from vqstream.schemas import wire
from vqstream.schemas.features import Ending
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import FrameRows, Position, ResultBatch
from vqstream.streams.store.compaction import compact
from vqstream.streams.store.folder import Folder
from vqstream.streams.store.parquet import parquet_files, row_count
from vqstream.streams.video.timing.clock import FrameClock

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vqstream/results.pickle"
NODES = ("playout", "encoder", "transmitter")
RASTER = Raster(1920, 1080, PAL)
PASSES = ((8, 12), (5, 9), (3, 6))
"""Each pass over the footage is coded at these Mbit/s, with H.264 and then MPEG-2, so that no score comes twice."""
FLUSH_S = 30
FILES, FRAMES = 2880, 750  # a day
COPY = """
import duckdb, sys
duckdb.execute("SET threads = 1")
duckdb.read_parquet(sys.argv[1]).write_parquet(sys.argv[2], compression="zstd")
"""


def source():
    for clip in natural_clips():
        with av.open(str(clip)) as container:
            for frame in container.decode(video=0):
                yield frame.reformat(RASTER.width, RASTER.height, "yuv420p", interpolation="FAST_BILINEAR"), None


def coded(feed, codec, mbit_per_s, **options):
    """Each frame after coding and decoding, and its coded size."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = RASTER.width, RASTER.height, "yuv420p"
    encoder.time_base, encoder.framerate, encoder.bit_rate = 1 / PAL.rate, PAL.rate, mbit_per_s * 10**6
    encoder.gop_size, encoder.thread_count, encoder.options = 25, 1, options
    decoder, sizes = av.CodecContext.create(encoder.codec.canonical_name, "r"), {}
    decoder.thread_count = 1

    def packets():
        for at, (frame, _) in enumerate(feed):
            frame.pts, frame.time_base, frame.pict_type = at, encoder.time_base, av.video.frame.PictureType.NONE
            yield from encoder.encode(frame)
        yield from encoder.encode()

    for packet in packets():
        sizes[packet.pts] = packet.size
        yield from ((frame, sizes.pop(frame.pts)) for frame in decoder.decode(packet))
    yield from ((frame, sizes.pop(frame.pts)) for frame in decoder.decode())


class Tap:
    """A live tap, whose pictures arrive with up to 30 ms of jitter."""

    def __init__(self, channel, node):
        keys = {"channel": "news", "node": node, "run": node, "raster": RASTER, "timecode_source": "container"}
        self.extractor, self.records = Extractor(channel, live=True, **keys), []
        self._clock, self._numbers = FrameClock(None, live=True), count()
        self._random, self._start_us = np.random.default_rng(NODES.index(node)), START_US + NODES.index(node) * 10**6

    def watch(self, feed):
        for frame, size in feed:
            number = next(self._numbers)
            arrived_us = self._start_us + PAL.duration_us(number) + int(self._random.integers(30_000))
            time_us = self._clock.place(Fraction(number, 25), arrived_us, PAL, spliced=True).time_us
            luma = np.frombuffer(frame.planes[0], np.uint8).reshape(RASTER.height, -1)[:, : RASTER.width]
            records = self.extractor.add(Picture(luma, None, 8, 900_000 + number, time_us, size))
            self.records += [(arrived_us // 1000, record) for record in records]
            yield frame, size


def results():
    """The records that the join of a three-node channel sends to the sink, with default settings."""
    channel = settings(nodes=NODES, calibrate="auto")
    first, second, third = taps = [Tap(channel, node) for node in NODES]
    for h264, mpeg2 in PASSES:
        feed = second.watch(coded(first.watch(source()), "libx264", h264, preset="ultrafast"))
        deque(third.watch(coded(feed, "mpeg2video", mpeg2)), maxlen=0)
    for tap in taps:
        tap.records += [(tap.records[-1][0], record) for record in tap.extractor.end(Ending.FINISHED)]
    join, log = ChannelJoin("news", channel), merge(*(tap.records for tap in taps), key=lambda each: each[0])
    for offset, (stamp_ms, record) in enumerate(log):
        if rows := join.feed(record, offset, stamp_ms):
            yield wire.encode(ResultBatch("news", "log", Position(offset, 0), rows, stamp_ms))


def flushes(links):
    """The rows of each flush of a sink, on the first `links` of the three."""
    if not CACHE.exists():
        records = pickle.dumps(list(results()))
        CACHE.parent.mkdir(parents=True, exist_ok=True)
        CACHE.write_bytes(records)
    batches = map(wire.decode, pickle.loads(CACHE.read_bytes()))
    kept = (NODES[:2], NODES[1:], NODES[::2])[:links]
    return [
        [each for batch in group for each in batch.rows if each.link.ends in kept]
        for _, group in groupby(batches, lambda batch: batch.stamp_ms // (1000 * FLUSH_S))
    ]


def frame_count(rows):
    return sum(row_count(each) for each in rows if isinstance(each, FrameRows))


def write(folder, rows):
    for name, data in parquet_files(rows):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def file_sizes(folder):
    return [file.stat().st_size for file in folder.glob("frames/*/*/*.parquet")]


def contents(folder):
    query = "SELECT count(*), sum(hash(frames)) FROM read_parquet(?) frames"
    return duckdb.execute(query, [f"{folder}/frames/*/*/*.parquet"]).fetchall()


def size():
    scores = ("j240_mse", "j240_psnr", "j240_active_psnr")
    heading("Links", "Rows", "From the sink", "After `compact`", "Scores", "`coded_bytes`", "Footer", "The rest")
    for links in (1, 3):
        with TemporaryDirectory() as name:
            for rows in flushes(links):
                write(folder := Path(name), rows)
            before, written = sum(file_sizes(folder)), contents(folder)
            compact(Folder(folder))
            assert contents(folder) == written
            (file,) = folder.glob("frames/*/*/*.parquet")
            metadata, columns, after = pq.read_metadata(file), Counter(), file.stat().st_size
            for group in map(metadata.row_group, range(metadata.num_row_groups)):
                for column in map(group.column, range(group.num_columns)):
                    columns[column.path_in_schema] += column.total_compressed_size
            parts = sum(columns[score] for score in scores), columns["coded_bytes"], metadata.serialized_size
            figures = (before, after, *parts, after - sum(parts))
            row(links, f"{metadata.num_rows:,}", *(f"{each / metadata.num_rows:.1f}" for each in figures))


def sink():
    """The quickest of nine rounds: other load only adds time."""
    heading("Links", "µs per frame")
    for links in (1, 3):
        work, rounds = flushes(links), []
        for _ in range(9):
            start = time.process_time()
            for rows in work:
                deque(parquet_files(rows), maxlen=0)
            rounds.append(time.process_time() - start)
        row(links, f"{1e6 * min(rounds) / sum(map(frame_count, work)):.1f}")


def write_day(folder, links):
    """With random scores."""
    random = np.random.default_rng(0)
    for first in range(0, FILES * FRAMES, FRAMES):
        frames = range(first, first + FRAMES)
        run = replace(frame_rows(frames, start_us=0), timecode=list(map(PAL.format, frames)))
        columns = ("j240_mse", "j240_psnr", "j240_active_psnr")
        runs = [replace(run, link=run.link._replace(to_node=f"node-{link}")) for link in range(links)]
        write(folder, [replace(run, values={name: random.random(FRAMES).tolist() for name in columns}) for run in runs])


def described(folder):
    sizes = file_sizes(folder)
    return f"{len(sizes):,}, {sum(sizes) / 1e6:.0f} MB"


def day():
    heading("Links", "Files before", "Files after", "CPU s", "CPU / DuckDB's", "Peak MB", "DuckDB's peak MB")
    for links in (1, 3):
        with TemporaryDirectory() as name:
            write_day(folder := Path(name, "results"), links)
            before, rows = described(folder), contents(folder)
            pattern = f"{folder}/frames/*/*/*.parquet"
            peer_s, peer_mb = cost(sys.executable, "-c", COPY, pattern, f"{name}/copy.parquet")
            cpu_s, peak_mb = cost(VQSTREAM, "compact", "--results", folder)
            assert contents(folder) == rows
            figures = f"{cpu_s:.1f}", f"{cpu_s / peer_s:.1f}", f"{peak_mb:.0f}", f"{peer_mb:.0f}"
            row(links, before, described(folder), *figures)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (size, sink, day)}
    for name in sys.argv[1:] or sections:
        sections[name]()
