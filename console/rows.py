"""Formats rows as JSON, as CSV, or as a table for a terminal."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import islice

from rich.cells import cell_len

Value = bool | int | float | str | list["Value"] | dict[str, "Value"] | None
Rows = Iterable[Sequence[object]]

MAX_TABLE_ROWS = 1000
_FORMULA_MARKS = ("=", "+", "-", "@")


def json_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    """One array, with an object on each line."""
    keys, line = _distinct(columns), "["
    for at, row in enumerate(rows):
        yield line + ("," if at else "")
        line = json.dumps(dict(zip(keys, map(_plain, row), strict=True)), allow_nan=False)
    yield line + "]"


def csv_lines(columns: Sequence[str], rows: Rows) -> Iterator[str]:
    yield ",".join(map(_csv_cell, columns))
    for row in rows:
        yield ",".join(_csv_cell(_plain(value)) for value in row)


def table_lines(columns: Sequence[str], rows: Rows, in_full: str = "--csv or --json prints") -> Iterator[str]:
    values = [list(map(_plain, row)) for row in islice(rows, MAX_TABLE_ROWS + 1)]
    if not values:
        yield "No rows."
        return
    numeric = [any(type(value) in (int, float) for value in column) for column in zip(*values, strict=True)]
    heading, *body = ([_table_cell(value) for value in row] for row in (columns, *values[:MAX_TABLE_ROWS]))
    widths = [max(map(cell_len, column)) for column in zip(heading, *body, strict=True)]
    for row in (heading, ["-" * width for width in widths], *body):
        yield "  ".join(map(_padded, row, widths, numeric)).rstrip()
    if len(values) > MAX_TABLE_ROWS:
        yield f"These are the first {MAX_TABLE_ROWS:,} rows: {in_full} them all."


def csv_text(columns: Sequence[str], rows: Rows) -> str:
    return "".join(f"{line}\n" for line in csv_lines(columns, rows))


def headed(heading: str, lines: Iterable[str]) -> Iterator[str]:
    for at, line in enumerate(lines):
        yield f"{'' if at else heading:<10} {printable(line)}"


def printable(text: str) -> str:
    """Escapes control characters, which a terminal would obey."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _plain(value: object) -> Value:
    """Converts a value to the types that JSON has."""
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else None
        case Decimal():
            return int(value) if value == value.to_integral_value() else float(value)
        case datetime():  # one with no zone is a wall clock's, as from AT TIME ZONE
            return (value.astimezone(UTC) if value.tzinfo else value).isoformat().replace("+00:00", "Z")
        case timedelta():
            return value.total_seconds()
        case bytes():
            return value.hex()
        case list() | tuple():
            return list(map(_plain, value))
        case dict():
            return {str(_plain(key)): _plain(item) for key, item in value.items()}
    return str(value)


def _distinct(names: Sequence[str]) -> list[str]:
    """A join may give two columns one name, and a JSON reader would keep only the last."""
    keys: list[str] = []
    for name in names:
        key, repeat = name, 0
        while key in keys or (repeat and key in names):
            repeat += 1
            key = f"{name}_{repeat}"
        keys.append(key)
    return keys


def _csv_cell(value: Value) -> str:
    """Python 3.11's `csv` cannot quote every text and still tell null from an empty one."""
    if value is None:
        return ""
    if isinstance(value, int | float):
        return json.dumps(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if text.lstrip().startswith(_FORMULA_MARKS):  # a spreadsheet would run it, even in quotes
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'


def _table_cell(value: Value) -> str:
    match value:
        case None:
            return "null"
        case float():
            return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}"
        case list():
            return f"[{', '.join(map(_table_cell, value))}]"
        case dict():
            return "{" + ", ".join(f"{_table_cell(key)}: {_table_cell(item)}" for key, item in value.items()) + "}"
        case str():
            return printable(value)
    return json.dumps(value)


def _padded(cell: str, width: int, to_the_right: bool) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if to_the_right else cell + padding
