"""A generated day of a three-node channel at 25 frames/s, with planted dips and many short incidents."""

import duckdb

DIPS = {7: 21.5, 40_001: 17.25, 40_060: 24.0, 86_399: 19.0}
"""The second of the day, and the j240 score then on encoder -> transmitter. The others lie between 36 and 40."""

_ROWS = """
    SELECT {columns}
    FROM (VALUES ('playout', 'encoder'), ('encoder', 'transmitter'), ('playout', 'transmitter')) l(from_node, to_node),
        (SELECT n, n * {step_s} AS second FROM range({count}) r(n)),
        LATERAL (SELECT TIMESTAMPTZ '2026-03-01 00:00:00Z' + to_milliseconds((1000 * second)::BIGINT) AS time)
"""
_WHEN = "from_node, to_node, time, strftime(time::TIMESTAMP, '%H:%M:%S:00') AS timecode"


def write_day(results, channel="news", incidents=2000):
    """`incidents` is how many each link has."""
    dips = " ".join(f"WHEN {second} THEN {value}" for second, value in DIPS.items())
    tables = {
        "frames": ("from_node, to_node, time, 'matched' AS status, 'timecode' AS aligned_by", 25 * 86_400),
        "scores": (
            f"""{_WHEN}, time + INTERVAL 1 SECOND AS end_time, 'j240' AS model, 'dB' AS unit, 25 AS frames,
            coalesce(CASE WHEN from_node = 'encoder' THEN CASE n {dips} END END,
                37 + sin(n / 3000) + hash(n) % 2000 / 1e3)::DOUBLE AS value,
            MAP {{'mse': 65025 / 10 ^ (value / 10)}} AS parts, [[1, 2, 1], [1, 9, 2]]::FLOAT[][] AS damage_map,
            1 AS model_version, '{{}}' AS parameters, 30::DOUBLE AS threshold, value >= 30 AS within_threshold""",
            86_400,
        ),
        "events": (
            f"""{_WHEN}, time + to_milliseconds(40 * (1 + n % 7)) AS end_time, 'missing' AS kind, 1 + n % 7 AS frames,
            'pictures from ' || from_node || ' did not reach ' || to_node AS details,
            from_node = 'encoder' AS first_link""",
            incidents,
        ),
    }
    with duckdb.connect(config={"threads": 1}) as database:
        database.execute("SET TimeZone = 'UTC'")
        for table, (columns, count) in tables.items():
            folder = results / table / "date=2026-03-01" / f"channel={channel}"
            folder.mkdir(parents=True)
            rows = _ROWS.format(columns=columns, step_s=86_400 / count, count=count)
            database.sql(rows).write_parquet(str(folder / "day.parquet"), compression="zstd")
    return results
