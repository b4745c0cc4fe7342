"""Opens a results folder as a DuckDB database, with a view for each table."""

import logging
import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from vqstream.operators.models.catalogue import MODELS, stored_columns
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.tables import to_tables

from ..store.bucket import is_url
from ..store.folder import Folder
from ..store.merges import LastMerge, last_merge

log = logging.getLogger(__name__)

Database = duckdb.DuckDBPyConnection

_FETCHED_ROWS = 2048
_MEMORY, _THREADS = "500MB", 4
"""DuckDB would take 80% of a machine that may also run a worker. It needs about 125 MB for each thread."""


@contextmanager
def open_results(
    path: str | os.PathLike[str], *, first_day: date = date.min, last_day: date = date.max, allow_empty: bool = False
) -> Iterator[Database]:
    """The tables, each with a `date` column too, and the views of views.sql. Times are in UTC.

    Each query finds the files afresh, but only in the days that were there on opening. Every day adds a little to
    the planning of each query, so `first_day` and `last_day` can leave some out. The sources of a merge that was
    unfinished on opening are skipped, so that its rows count once.
    Raises InputError for a folder that has no results, unless `allow_empty`, and for a query that fails.
    """
    folder, in_bucket = Folder(path), is_url(os.fspath(path))
    schemas = {name: table.schema for name, table in to_tables([], stored_columns()).items()}
    days = {table: list(_days(folder, table, first_day, last_day)) for table in schemas}
    if not allow_empty and not any(days.values()) and not any(any(_days(folder, table)) for table in schemas):
        exists = in_bucket or Path(path).is_dir()
        raise InputError(f"{folder} holds no results" if exists else f"{folder} is not a folder")
    merge = _last_merge(folder)
    with tempfile.TemporaryDirectory(prefix="vqstream-") as scratch, _connect(f"{scratch}/spill") as database:
        home = _mount_bucket(database, folder) if in_bucket else _mount_disk(folder, scratch)
        try:
            _disable_network(database, home)
            for table, schema in schemas.items():
                _add_table(database, home, table, days[table], schema, merge.superseded if merge else ())
            _add_views(database)
            yield database
        except duckdb.Error as error:
            cause = _cause(error).replace(home, str(folder))
            if failure := re.search(f"{ServiceError.__name__}: (.*)", cause):  # the bucket's, which DuckDB wraps
                raise ServiceError(failure[1]) from None
            raise InputError(f"the query failed: {cause}") from None
    if merge and _last_merge(folder) not in (merge, None):
        log.warning("compact changed the tables during the query, which may have miscounted rows: run it again")


def run_query(database: Database, sql: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The last statement's column names, and its rows as they come."""
    try:
        sql.encode()
    except UnicodeError:
        raise InputError("the query is not UTF-8 text") from None
    if not database.extract_statements(sql):
        raise InputError("the query is empty")
    database.execute(sql)
    columns = [name for name, *_ in database.description or ()]
    first = database.fetchmany(_FETCHED_ROWS)  # so that most failures come before any output
    return columns, chain(first, chain.from_iterable(iter(lambda: database.fetchmany(_FETCHED_ROWS), [])))


def _last_merge(folder: Folder) -> LastMerge | None:
    """A reader may have access to the tables and not to the record of merges."""
    try:
        return last_merge(folder)
    except ServiceError as error:
        log.warning("the rows of an unfinished merge would count twice: %s", error)
        return None


def _days(folder: Folder, table: str, first: date = date.min, last: date = date.max) -> Iterator[date]:
    """The days that have a file, since DuckDB refuses a pattern that matches none."""
    for name in folder.names(table):
        try:
            day = date.fromisoformat(name.removeprefix(f"{table}/date="))
        except ValueError:
            continue
        if first <= day <= last and any(_has_a_file(folder, place) for place in folder.names(name)):
            yield day


def _has_a_file(folder: Folder, place: str) -> bool:
    if is_url(folder.address):
        return any(name.endswith(".parquet") for name in folder.names(place))
    try:  # `names` would take the size of each of a day's thousands of files
        with os.scandir(folder.address + place) as entries:
            return any(entry.name.endswith(".parquet") for entry in entries)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise ServiceError(f"cannot read {folder}/{place}: {error.strerror}") from None


def _connect(spill: str) -> Database:
    off = ("autoinstall_known_extensions", "autoload_known_extensions", "python_enable_replacements")
    limits: dict[str, Any] = {
        "memory_limit": _MEMORY,
        "threads": min(os.cpu_count() or 1, _THREADS),
        "temp_directory": spill,
    }
    database = duckdb.connect(config={**limits, **dict.fromkeys(off, False)})
    database.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET enable_progress_bar = false")
    return database


def _mount_disk(folder: Folder, scratch: str) -> str:
    """DuckDB takes a backslash in a path for a separator, and any `key=value` above the tables for a column."""
    link = Path(scratch, "results")
    link.symlink_to(folder.address)
    return str(link)


def _mount_bucket(database: Database, folder: Folder) -> str:
    try:
        from .bucket_reader import HOME, BucketReader
    except ImportError:
        raise InputError("a query of an s3:// path needs fsspec: pip install 'vqstream[s3]'") from None
    database.register_filesystem(BucketReader(folder))
    return HOME


def _disable_network(database: Database, home: str) -> None:
    """No later statement can undo this, so not even INSTALL downloads anything. Local files stay within reach."""
    database.execute("SET allowed_directories = ?", [["/", home]])
    database.execute("SET enable_external_access = false")


def _add_table(
    database: Database, home: str, table: str, days: list[date], schema: pa.Schema, skipped: Collection[str]
) -> None:
    """The columns are declared, since `union_by_name` would open every file to find them."""
    empty = database.from_arrow(schema.empty_table())
    empty.select("*, NULL::DATE AS date").create(f"_no_{table}")
    columns = ", ".join(
        f"{_literal(name)}: {{name: {_literal(name)}, type: {_literal(str(kind))}, default_value: NULL}}"
        for name, kind in zip(empty.columns, empty.types, strict=True)
    )
    database.execute(f"SET VARIABLE {table}_columns = MAP {{{columns}}}")
    pattern = re.sub(r"[*?[]", r"[\g<0>]", f"{home}/{table}")
    sources = {
        day: f"""read_parquet(
            {_literal(f"{pattern}/date={day}/*/*.parquet")}, schema = getvariable('{table}_columns'),
            hive_partitioning = true, hive_types = {{date: DATE, channel: VARCHAR}}
        )"""
        for day in days
    } or {date.min: f"_no_{table}"}
    for day in days:
        if names := [_literal(f"{home}/{name}") for name in skipped if name.startswith(f"{table}/date={day}/")]:
            sources[day] += f" WHERE filename NOT IN ({', '.join(names)})"
    database.execute(f"CREATE VIEW {table} AS {_union_of_days(sources, '*', 'time')}")
    if table == "scores":  # DuckDB does not infer the bounds of a minute from those of its time
        by_minute = _union_of_days(sources, "*, date_trunc('minute', time) AS minute", "minute")
        database.execute(f"CREATE VIEW _scores_by_minute AS {by_minute}")


def _union_of_days(sources: dict[date, str], columns: str, bounded: str) -> str:
    """Each day states its bounds, so that a filter on that column rules out the other days' files unopened."""
    return " UNION ALL ".join(
        f"FROM (SELECT {columns} FROM {source}) WHERE {bounded} BETWEEN '{day} 00:00:00Z' AND '{day} 23:59:59.999999Z'"
        for day, source in sources.items()
    )


def _add_views(database: Database) -> None:
    directions = " ".join(
        f"WHEN {_literal(name)} THEN {model.higher_is_better}"
        for name, model in MODELS.items()
        if model.higher_is_better is not None
    )
    database.execute(f"CREATE MACRO _higher_is_better(model) AS CASE model {directions} END")
    database.execute(files(__package__).joinpath("views.sql").read_text())


def _literal(text: str) -> str:
    """A quoted SQL string, for a view's definition, which can have no parameters."""
    return "'" + text.replace("'", "''") + "'"


def _cause(error: duckdb.Error) -> str:
    """The message without the copy of the query, or the Python stack, that DuckDB appends."""
    return " ".join(re.split(r"\n+(?:LINE \d+|At):", str(error))[0].split())
