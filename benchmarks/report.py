"""The size of a day's report, and its cost beside DuckDB reading every column of the same tables once."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from support.long_day import write_day
from vqstream.console.pages.report import write_report

print("| Channels | Windows | Incidents | Report, MB | CPU s | CPU / DuckDB's |\n|--:|--:|--:|--:|--:|--:|")
with TemporaryDirectory() as scratch:
    results = Path(scratch)
    for count in range(1, 11):
        write_day(results, f"channel-{count}")
        if count not in (1, 10):
            continue
        began = time.process_time()
        found = write_report(results, results / "report.html")
        ours = time.process_time() - began
        for table in ("frames", "scores", "events"):
            duckdb.execute("SELECT max(hash(COLUMNS(*))) FROM read_parquet(?)", [f"{results}/{table}/*/*/*"]).fetchall()
        theirs = time.process_time() - began - ours
        windows = sum(link.series["j240"].windows for channel in found for link in channel.links)
        incidents, size_mb = sum(one.incident_count for one in found), (results / "report.html").stat().st_size / 1e6
        print(f"| {count} | {windows:,} | {incidents:,} | {size_mb:.1f} | {ours:.1f} | {ours / theirs:.1f} |")
