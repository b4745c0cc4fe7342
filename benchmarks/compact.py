"""What `compact` costs on a day of one channel, beside DuckDB's COPY of the same files."""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np

from support.cli import VQSTREAM
from support.cost import cost
from support.records import PAL
from support.storage import frame_rows
from vqstream.streams.store.parquet import parquet_files

FILES, FRAMES = 2880, 750  # a file every 30 s
COPY = """
import duckdb, sys
duckdb.execute("SET threads = 1")
duckdb.read_parquet(sys.argv[1]).write_parquet(sys.argv[2], compression="zstd")
"""


def write_day(results, links):
    """Random scores, which compress no better than real ones."""
    random = np.random.default_rng(0)
    for first in range(0, FILES * FRAMES, FRAMES):
        frames = range(first, first + FRAMES)
        run = replace(frame_rows(frames, start_us=0), timecode=list(map(PAL.format, frames)))
        columns = ("j240_mse", "j240_psnr", "j240_active_psnr")
        rows = [replace(run, values={name: random.random(FRAMES).tolist() for name in columns}) for _ in range(links)]
        for name, data in parquet_files(rows):
            (results / name).parent.mkdir(parents=True, exist_ok=True)
            (results / name).write_bytes(data)


def contents(pattern):
    return duckdb.execute("SELECT count(*), sum(hash(time, j240_mse)) FROM read_parquet(?)", [pattern]).fetchone()


def described(results):
    sizes = [file.stat().st_size for file in results.glob("frames/*/*/*.parquet")]
    return f"{len(sizes)}, {sum(sizes) / 1e6:.0f} MB"


def main():
    print("| Links | Files before | Files after | CPU s | CPU / DuckDB's | Peak MB | DuckDB's peak MB |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for links in (1, 3):
        with TemporaryDirectory() as folder:
            write_day(results := Path(folder, "results"), links)
            pattern = f"{results}/frames/*/*/*.parquet"
            before, rows = described(results), contents(pattern)
            peer_s, peer_mb = cost(sys.executable, "-c", COPY, pattern, f"{folder}/copy.parquet")
            cpu_s, peak_mb = cost(VQSTREAM, "compact", "--results", results)
            assert contents(pattern) == rows
            figures = f"{cpu_s:.1f} | {cpu_s / peer_s:.1f} | {peak_mb:.0f} | {peer_mb:.0f}"
            print(f"| {links} | {before} | {described(results)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
