"""Finds a CSV file's delimiter, header and data rows, among titles, units and totals."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path
from statistics import median_low

from vqstream.schemas.errors import InputError

from .headings import SUMMARIES
from .numbers import is_blank, is_number
from .sheet import Sheet, SheetRow, is_among, key
from .text import read_text

MAX_CELLS, MAX_COLUMNS = 2_000_000, 10_000

_DELIMITERS = "\t;,|"
"""In order of preference: a table with decimal commas splits at them too."""
_OPENING_ROWS = 100
_FORMULA_ESCAPE = re.compile(r"^'(?=\s*[=+\-@])")


def read_sheet(path: str | os.PathLike[str], expected: Collection[str]) -> Sheet:
    """`expected` are headings that it may have. They tell the header from a title."""
    file = Path(path)
    text, notes = read_text(file)
    delimiter = max(_DELIMITERS, key=lambda each: _delimiter_score(text, each))
    rows = list(_split(file, text, delimiter))
    if not rows:
        raise InputError(f"{file} is empty")
    at = _header_index(rows[:_OPENING_ROWS], expected)
    sheet = Sheet(file, rows[at], [], delimiter, notes)
    if len(sheet.headings) < 2:
        raise sheet.error("there is only one column: part the cells with commas, semicolons or tabs")
    if all(is_number(cell) or is_blank(cell) for cell in sheet.headings[1:]) and not is_numbering(sheet.headings[1:]):
        raise sheet.error("the table has no header: add a row that names the columns")
    body = rows[at + 1 :]
    if body and _holds_units(body[0], sheet.headings):
        for column, unit in enumerate(cell.strip("()[]") for cell in body.pop(0).cells):
            sheet.headings[column] += "" if is_blank(unit) else f" ({unit})"
    sheet.rows = list(_body(sheet, body))
    if not sheet.rows:
        raise sheet.error("there are no rows under the header")
    return sheet


def _split(file: Path, text: str, delimiter: str) -> Iterator[SheetRow]:
    """The rows that hold anything, each without the empty cells at its end."""
    # Spaces after a closing quote are padding, which a strict reader would refuse.
    lines = io.StringIO(re.sub(rf'(?<=[^"]") +(?=[{delimiter}]|$)', "", text, flags=re.MULTILINE))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number, height, width = 1, 0, 0
    try:
        for fields in reader:
            while fields and not fields[-1].strip():
                fields.pop()
            height, width = height + bool(fields), max(width, len(fields))
            if width > MAX_COLUMNS or height * width > MAX_CELLS:
                limits = f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
                raise InputError(f"{file}, row {number}: a table is limited to {limits}")
            cells = [_FORMULA_ESCAPE.sub("", unicodedata.normalize("NFC", field).strip()) for field in fields]
            if not all(map(is_blank, cells)):
                yield SheetRow(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        cause = f"a quotation mark is not closed where its cell ends ({error})"
        raise InputError(f"{file}, row {number}: {cause}") from None


def _delimiter_score(text: str, delimiter: str) -> tuple[int, int]:
    """The right delimiter yields the most cells that are numbers."""
    opening = islice(filter(str.strip, io.StringIO(text)), _OPENING_ROWS)  # cut to stay within `csv`'s limit on a cell
    rows = [row for row in csv.reader((line[:1000] for line in opening), delimiter=delimiter) if len(row) > 1]
    return sum(is_number(cell.strip()) for row in rows for cell in row), min(len(rows), 1)


def _header_index(rows: Sequence[SheetRow], expected: Collection[str]) -> int:
    """A title, a comment or an export's details is narrower than the table, or else comes before another heading."""
    width = max(2, median_low(len(row.cells) for row in rows))
    wide = [at for at, row in enumerate(rows) if len(row.cells) >= width]
    for at, row in enumerate(rows):
        named = sum(is_among(cell, expected) for cell in row.cells if key(cell))
        if named > 1 or (named and at in wide and _is_text(row)):
            return at
    at = wide[0] if wide else 0
    while at + 1 in wide and _is_text(rows[at + 1]):
        at += 1
    return at


def _is_text(row: SheetRow) -> bool:
    return not any(is_number(cell) or (cell and is_blank(cell)) for cell in row.cells)


def is_numbering(cells: Sequence[str]) -> bool:
    """Rising whole numbers, such as those of viewers or of clips."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(numbers) == len(cells) and numbers == sorted(set(numbers))


def _holds_units(row: SheetRow, headings: Sequence[str]) -> bool:
    """It has no number, and no name at its start."""
    nameless = is_blank(row.cells[0]) or row.cells[0][0] in "(["
    return nameless and len(row.cells) <= len(headings) and not any(map(is_number, row.cells))


def _body(sheet: Sheet, rows: Sequence[SheetRow]) -> Iterator[SheetRow]:
    width, headings = len(sheet.headings), list(map(key, sheet.headings))
    totals = {row.number for row in _totals(rows)}
    for row in rows:
        if len(row.cells) > width:
            cure = "quote any cell that holds a comma" if sheet.delimiter == "," else "give each column a heading"
            raise sheet.error(f"there are {len(row.cells)} cells under {width} headings: {cure}", row)
        if len(row.cells) == 1 or row.number in totals:
            sheet.note(f"{_label(row)[:40]!r} is not a row of data, and is left out", row)
        elif key(row.cells[0]) != headings[0] or list(map(key, row.cells)) != headings:  # tables joined end to end
            yield SheetRow(row.number, row.cells + [""] * (width - len(row.cells)))


def _label(row: SheetRow) -> str:
    return next(filter(None, row.cells))


def _totals(rows: Sequence[SheetRow]) -> list[SheetRow]:
    """The rows of sums and means at the foot. Elsewhere, or repeated, or alone, `SD` and `average` are names."""
    foot = list(takewhile(lambda row: len(row.cells) == 1 or key(_label(row)) in SUMMARIES, reversed(rows)))
    labels = [key(_label(row)) for row in foot if len(row.cells) > 1]
    return foot if len(set(labels)) == len(labels) and labels != ["sd"] else []
