"""A results folder as a DuckDB database."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

import duckdb
import pyarrow as pa

from vqstream.operators.models import stored_columns
from vqstream.schemas.errors import InputError
from vqstream.schemas.tables import to_tables

from ..store.bucket import is_url
from ..store.folder import Folder

Database = duckdb.DuckDBPyConnection


@contextmanager
def open_results(
    path: str | os.PathLike[str], *, first_day: date = date.min, last_day: date = date.max, allow_empty: bool = False
) -> Iterator[Database]:
    """`frames`, `scores` and `events`, each with a `date` column too. Times are in UTC.

    Each query finds the files afresh, but only in the days that were there on opening. Every day adds a little to
    the planning of each query, so `first_day` and `last_day` can leave some out.
    Raises InputError for a folder that has no results, unless `allow_empty`, and for a query that fails.
    """
    if is_url(os.fspath(path)):
        raise InputError("tables in S3 cannot be queried in place: copy them to a folder, as `aws s3 sync` does")
    folder = Folder(path)
    schemas = {name: table.schema for name, table in to_tables([], stored_columns()).items()}
    days = {table: list(_days(folder, table)) for table in schemas}
    if not allow_empty and not any(days.values()):
        raise InputError(f"{folder} holds no results" if Path(path).is_dir() else f"{folder} is not a folder")
    with tempfile.TemporaryDirectory(prefix="vqstream-") as scratch, _connect(f"{scratch}/spill") as database:
        # DuckDB takes a backslash in a path for a separator, and any `key=value` above the tables for a column.
        home = Path(scratch, "results")
        home.symlink_to(folder.address)
        try:
            for table, schema in schemas.items():
                wanted = [day for day in days[table] if first_day <= day <= last_day]
                _add_table(database, home / table, wanted, schema)
            yield database
        except duckdb.Error as error:
            raise InputError(f"the query failed: {_cause(error).replace(str(home), str(folder))}") from None


def literal(text: str) -> str:
    """For a view's definition, which can have no parameters."""
    return "'" + text.replace("'", "''") + "'"


def _connect(spill: str) -> Database:
    database = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False, "temp_directory": spill}
    )
    database.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET enable_progress_bar = false")
    return database


def _days(folder: Folder, table: str) -> Iterator[date]:
    """Those that have a file, since DuckDB refuses a pattern that matches none."""
    for name in folder.names(table):
        match = re.fullmatch(r"\w+/date=(\d{4}-\d\d-\d\d)", name)
        if match and any(file.endswith(".parquet") for place in folder.names(name) for file in folder.names(place)):
            with suppress(ValueError):
                yield date.fromisoformat(match[1])


def _add_table(database: Database, home: Path, days: list[date], schema: pa.Schema) -> None:
    """One branch a day, which states its bounds: so a filter on `time` rules out the other days' files unopened.

    The columns are declared, since `union_by_name` would open every file to find them.
    """
    table, empty = home.name, database.from_arrow(schema.empty_table())
    if not days:
        empty.select("*, NULL::DATE AS date").create(table)
        return
    columns = ", ".join(
        f"{literal(name)}: {{name: {literal(name)}, type: {literal(str(kind))}, default_value: NULL}}"
        for name, kind in zip(empty.columns, empty.types, strict=True)
    )
    database.execute(f"SET VARIABLE {table}_columns = MAP {{{columns}}}")
    pattern = re.sub(r"[*?[]", r"[\g<0>]", str(home))
    branches = (
        f"""
        FROM read_parquet(
            {literal(f"{pattern}/date={day}/*/*.parquet")}, schema = getvariable('{table}_columns'),
            hive_partitioning = true, hive_types = {{date: DATE, channel: VARCHAR}}
        )
        WHERE time BETWEEN TIMESTAMPTZ '{day} 00:00:00Z' AND TIMESTAMPTZ '{day} 23:59:59.999999Z'
        """
        for day in days
    )
    database.execute(f"CREATE VIEW {table} AS {' UNION ALL '.join(branches)}")


def _cause(error: duckdb.Error) -> str:
    """Without the copy of the query, and the caret beneath it, that DuckDB appends."""
    return " ".join(re.split(r"\n+LINE \d+:", str(error))[0].split())
