"""What `query` costs on a generated month of one channel, whose three nodes make three links."""

from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from support.cli import VQSTREAM, run_json
from support.cost import cost
from support.markdown import heading, row
from support.records import PAL
from vqstream.operators.models.catalogue import stored_columns
from vqstream.operators.models.decibels import psnr
from vqstream.schemas.tables import SCORES, TIME, frames_schema
from vqstream.streams.store.encodings import COMPRESSION
from vqstream.streams.store.parquet import MAX_ROWS

FIRST, DAYS, DAY_S, RATE = date(2026, 3, 1), 30, 86_400, 25
LINKS = [("playout", "encoder"), ("encoder", "transmitter"), ("playout", "transmitter")]
FILES = {"frames": 4, "scores": 1}  # for each day, as `compact` leaves them

HOUR = "time >= '2026-03-02 18:00' AND time < '2026-03-02 19:00'"
FROM_FRAMES = (
    "SELECT date, from_node, to_node, count(*) AS n, psnr(avg(j240_mse)) AS db FROM frames WHERE {} GROUP BY ALL"
)
ONE_HOUR = {"`frames`": FROM_FRAMES.format(HOUR), "`worst_minutes`": f"FROM worst_minutes WHERE {HOUR}"}
SUMMARIES = {
    "`daily_quality`": "FROM daily_quality WHERE {}",
    "`time_within_threshold`": "FROM time_within_threshold WHERE {}",
    "`worst_minutes`": "FROM worst_minutes WHERE {} LIMIT 10",
    "PSNR by day, from `frames`": FROM_FRAMES,
}


def table_of(schema, step, **columns):
    """A day's rows, one for each link at every `step` frames. `time` counts from midnight."""
    frame = np.repeat(np.arange(0, DAY_S * RATE, step), len(LINKS))
    link = np.arange(len(frame)) % len(LINKS)
    columns |= {
        "from_node": pa.array([ends[0] for ends in LINKS]).take(link),
        "to_node": pa.array([ends[1] for ends in LINKS]).take(link),
        "time": frame * (10**6 // RATE),
        "timecode": pa.array(map(PAL.format, range(0, DAY_S * RATE, step))).take(frame // step),
        "reference_frame": frame,
        "processed_frame": frame,
        "channel": pa.DictionaryArray.from_arrays(np.zeros(len(frame), np.int32), ["news"]),
    }

    def filled(field):
        value = columns.get(field.name)
        if isinstance(value, np.ndarray | pa.Array):
            return pa.array(value).cast(field.type)
        return pa.repeat(pa.scalar(value, field.type), len(frame))

    return pa.table(list(map(filled, schema)), schema=schema)


def one_day():
    random = np.random.default_rng(0)
    mse = random.lognormal(2, 0.5, DAY_S * RATE * len(LINKS))
    same = {"status": "matched", "offset_frames": 0, "aligned_by": "timecode", "certain": True, "notes": []}
    frames = table_of(frames_schema(tuple(stored_columns())), 1, j240_mse=mse, j240_psnr=psnr(mse), **same)
    mse = mse.reshape(DAY_S, RATE, len(LINKS)).mean(axis=1).ravel()
    value, names = psnr(mse), ["mse", "active_psnr", "psnr_low", "psnr_high"]
    parts = np.column_stack([mse, value, value - 0.3, value + 0.3]).ravel()
    cells = random.random(len(mse) * 48, np.float32)
    scores = table_of(
        SCORES,
        RATE,
        value=value,
        parts=pa.MapArray.from_arrays(np.arange(0, len(parts) + 1, len(names)), names * len(mse), parts),
        damage_map=pa.FixedSizeListArray.from_arrays(pa.FixedSizeListArray.from_arrays(cells, 8), 6),
        within_threshold=value >= 38.5,
        model="j240",
        unit="dB",
        frames=RATE,
        model_version=1,
        threshold=38.5,
        notes=[],
    )
    return {"frames": frames, "scores": scores}


def write_month(results):
    """Each day has the first day's values, at its own times."""
    for name, table in one_day().items():
        since_midnight_us = table["time"].cast(pa.int64()).to_numpy()
        for day in (FIRST + timedelta(days) for days in range(DAYS)):
            time_us = since_midnight_us + (day - date(1970, 1, 1)).days * DAY_S * 10**6
            for column, values in (("time", time_us), ("end_time", time_us + 10**6)):
                if (at := table.schema.get_field_index(column)) >= 0:
                    table = table.set_column(at, column, pa.array(values, TIME))
            (folder := results / f"{name}/date={day}/channel=news").mkdir(parents=True)
            length = len(table) // FILES[name]
            for part in range(FILES[name]):
                # Trying a dictionary for numbers that never repeat would only slow the writing.
                text = [field.name for field in table.schema if field.type == pa.string() and field.name != "timecode"]
                options = {"compression": COMPRESSION, "use_dictionary": ["channel", *text]}
                pq.write_table(table.slice(part * length, length), folder / f"{part}.parquet", MAX_ROWS, **options)


def measure(results, sql):
    return cost(VQSTREAM, "query", sql, "--results", results, "--json")


def main():
    with TemporaryDirectory() as folder:
        write_month(results := Path(folder))
        files = list(results.glob("*/*/*/*.parquet"))
        rows = sum(pq.read_metadata(file).num_rows for file in files)
        print(f"{rows:,} rows in {len(files)} files, {sum(file.stat().st_size for file in files) / 1e9:.1f} GB.")
        print("Starting the command takes {:.1f} CPU s and {:.0f} MB.".format(*measure(results, "SELECT 1")))

        heading("Summary", "3 days, CPU s", f"{DAYS} days, CPU s", "Ratio", "3 days, peak MB", f"{DAYS} days, peak MB")
        for name, sql in SUMMARIES.items():
            (few_s, few_mb), (all_s, all_mb) = (
                measure(results, sql.format(f"date < '{FIRST + timedelta(days)}'")) for days in (3, DAYS)
            )
            row(name, f"{few_s:.1f}", f"{all_s:.1f}", f"{all_s / few_s:.1f}", f"{few_mb:.0f}", f"{all_mb:.0f}")

        def answer(sql):
            return run_json(
                "query", f"SELECT count(*) AS n, avg(COLUMNS('db|value'))::FLOAT FROM ({sql})", "--results", results
            )

        before = {name: (*measure(results, sql), answer(sql)) for name, sql in ONE_HOUR.items()}
        for file in files:
            if "date=2026-03-02" not in file.parts:
                file.write_bytes(b"spoilt")
        heading("One hour of", "CPU s", "Peak MB", "Same answer with every other day's files spoilt")
        for name, (cpu_s, peak_mb, first) in before.items():
            assert first[0]["n"]
            row(name, f"{cpu_s:.1f}", f"{peak_mb:.0f}", "yes" if answer(ONE_HOUR[name]) == first else "no")


if __name__ == "__main__":
    main()
