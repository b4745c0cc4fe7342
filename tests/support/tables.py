"""The Parquet tables, read with plain DuckDB."""

from functools import cache
from pathlib import Path

import duckdb


@cache
def _database():
    """Opening one takes longer than a query does, and tests that wait for rows ask several times a second."""
    database = duckdb.connect(config={"threads": 1, "enable_external_file_cache": False})
    return database.execute("SET GLOBAL TimeZone = 'UTC'")


def read_table(results, table, where="true"):
    """Every row as a dictionary, in a fixed order."""
    if not any(Path(results).glob(f"{table}/*/*/*.parquet")):
        return []
    query = f"FROM read_parquet(?, hive_partitioning = true) WHERE {where} ORDER BY ALL"
    with _database().cursor() as database:
        return database.sql(query, params=[f"{results}/{table}/*/*/*.parquet"]).to_arrow_table().to_pylist()


def read_tables(results):
    return {table: read_table(results, table) for table in ("frames", "scores", "events", "decisions")}
