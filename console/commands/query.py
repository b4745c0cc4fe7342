"""`vqstream query`: runs SQL over the tables, and prints the rows."""

from typing import Annotated

import typer

from vqstream.schemas.errors import InputError

from .options import Json, Results


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL")],
    results: Results,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Run DuckDB SQL over the results.

    The tables are frames, scores, events and decisions. The views are worst_minutes, daily_quality, incidents
    and time_within_threshold. "DESCRIBE scores" lists one's columns. Times are in UTC.
    """
    from vqstream.streams.queries.database import open_results, run_query

    from ..rows import csv_lines, json_lines, table_lines

    if as_json and as_csv:
        raise InputError("choose --json or --csv, not both")
    lines = json_lines if as_json else csv_lines if as_csv else table_lines
    with open_results(results) as database:
        for line in lines(*run_query(database, sql)):
            print(line)
