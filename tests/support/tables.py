"""The Parquet tables, read with plain DuckDB."""

from pathlib import Path

import duckdb


def read_table(results, table, where="true"):
    """Every row as a dictionary, in a fixed order."""
    if not any(Path(results).glob(f"{table}/*/*/*.parquet")):
        return []
    query = f"FROM read_parquet(?, hive_partitioning = true) WHERE {where} ORDER BY ALL"
    with duckdb.connect() as database:
        database.execute("SET TimeZone = 'UTC'")
        return database.sql(query, params=[f"{results}/{table}/*/*/*.parquet"]).to_arrow_table().to_pylist()


def read_tables(results):
    return {table: read_table(results, table) for table in ("frames", "scores", "events")}
