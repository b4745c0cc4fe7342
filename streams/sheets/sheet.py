"""A table's header and cells: the one place that knows how such a file may be laid out."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from vqstream.schemas.errors import InputError

from .numbers import decimal_marks, doubtful_mark, is_blank, is_number, read_number
from .text import folded, read_text

MAX_CELLS, MAX_COLUMNS = 2_000_000, 10_000

SUMMARIES = frozenset({"total", "sum", "mean", "average", "avg", "median", "std", "stdev", "sd", "count"})
"""What people call the rows and columns that they add to their data."""

_DELIMITERS = "\t;,|"
"""In order of preference: a table with decimal commas splits at them too."""
_OPENING_ROWS = 100
_GUARDED_FORMULA = re.compile(r"^'(?=\s*[=+\-@])")


class Row(NamedTuple):
    number: int
    """The line of the file on which it begins."""
    cells: list[str]


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A heading without its case, spaces and punctuation: `MS-SSIM` and `ms_ssim` are one."""
    return "".join(filter(str.isalnum, folded(name)))


@dataclass
class Sheet:
    file: Path
    header: Row
    rows: list[Row]
    """Each is as wide as the header."""
    delimiter: str
    notes: list[str]
    """Whatever was assumed or left out."""

    @property
    def headings(self) -> list[str]:
        return self.header.cells

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has. A unit in brackets may follow it."""
        for name in names:
            for spelt in (self.headings, map(without_unit, self.headings)):
                found = [column for column, heading in enumerate(spelt) if key(heading) == key(name)]
                if len(found) > 1:
                    raise self.fault(self.header, f"{len(found)} columns are called {name!r}: rename all but one")
                if found:
                    return found[0]
        return None

    def need(self, *names: str, cure: str = "") -> int:
        if (column := self.find(*names)) is None:
            listed = ", ".join(map(repr, self.headings[:12])) + (" and more" if len(self.headings) > 12 else "")
            raise self.fault(self.header, f"no column is called {names[0]!r} among {listed}{cure and ': '}{cure}")
        return column

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def is_called(self, column: int, names: Collection[str]) -> bool:
        return _is_among(self.headings[column], names)

    def names(self, column: int) -> list[str]:
        """Names that differ only in case are all spelt as the first of them is."""
        texts, spellings = self.texts(column), dict[str, str]()
        if texts[0] and 2 * texts.count("") >= len(texts):  # as merged cells are saved
            for at in range(1, len(texts)):
                texts[at] = texts[at] or texts[at - 1]
            self.note(f"{self.file}: an empty cell under {self.headings[column]!r} takes the name above it")
        if "" in texts:
            raise self.fault(self.rows[texts.index("")], "the cell is empty", column)
        return [spellings.setdefault(folded(name), name) for name in texts]

    def is_numeric(self, column: int) -> bool:
        """By most of its cells, so that a slip of the finger is reported and does not hide the column."""
        filled = [cell for cell in self.texts(column) if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def numbers(self, column: int) -> list[float | None]:
        """None for a blank cell."""
        marks = decimal_marks(self.texts(column))
        return [None if is_blank(row.cells[column]) else self._number(row, column, marks) for row in self.rows]

    def note(self, words: str) -> None:
        if words not in self.notes:
            self.notes.append(words)

    def fault(self, row: Row, cause: str, column: int | None = None) -> InputError:
        return InputError(self.remark(row, cause, column))

    def remark(self, row: Row, words: str, column: int | None = None) -> str:
        where = "" if column is None else f", column {self.headings[column] or column + 1!r}"
        return f"{self.file}, row {row.number}{where}: {words}"

    def _number(self, row: Row, column: int, marks: set[str]) -> float:
        cell = row.cells[column]
        for mark in self._decimal_mark(row, column, marks) if doubtful_mark(cell) else ".,":
            if (value := read_number(cell, mark)) is not None:
                return value
        raise self.fault(row, f"{cell[:40]!r} is not a number", column)

    def _decimal_mark(self, row: Row, column: int, in_column: set[str]) -> str:
        """Of a cell such as 1,234: by its column, then by the whole table, then by custom."""
        cell = row.cells[column]
        own = doubtful_mark(cell)
        assert own
        marks = in_column or self._decimal_marks or ({own} if own == "." or self.delimiter == ";" else set())
        if len(marks) != 1:
            raise self.fault(row, f"{cell!r} may hold decimals or thousands: write it with no mark, or a point", column)
        (mark,) = marks
        if mark != own:
            self.note(f"{self.file}: {own!r} is taken to group thousands in column {self.headings[column]!r}")
        return mark

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def without_unit(heading: str) -> str:
    return re.sub(r"(?<=.)[(\[,].*", "", heading, flags=re.DOTALL)


def _is_among(heading: str, names: Collection[str]) -> bool:
    return not {key(heading), key(without_unit(heading))}.isdisjoint(map(key, names))


def read_sheet(path: str | os.PathLike[str], expected: Collection[str]) -> Sheet:
    """`expected` are headings that it may have. They tell the header from a title."""
    file = Path(path)
    text, notes = read_text(file)
    delimiter = max(_DELIMITERS, key=lambda each: _likelihood(text, each))
    try:
        rows = list(_split(text, delimiter))
    except InputError as error:
        raise InputError(f"{file}, {error}") from None
    if not rows:
        raise InputError(f"{file} is empty")
    at = _header_index(rows[:_OPENING_ROWS], expected)
    sheet = Sheet(file, rows[at], [], delimiter, notes)
    if len(sheet.headings) < 2:
        raise sheet.fault(sheet.header, "there is only one column: part the cells with commas, semicolons or tabs")
    if all(is_number(cell) or is_blank(cell) for cell in sheet.headings[1:]) and not counts_up(sheet.headings[1:]):
        raise sheet.fault(sheet.header, "the table has no header: add a row that names the columns")
    body = rows[at + 1 :]
    if body and _holds_units(body[0], sheet.headings):
        sheet.header = _with_units(sheet.header, body.pop(0))
    sheet.rows = list(_body(sheet, body))
    if not sheet.rows:
        raise sheet.fault(sheet.header, "there are no rows under the header")
    return sheet


def _split(text: str, delimiter: str) -> Iterator[Row]:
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
                raise InputError(f"row {number}: a table is limited to {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells")
            cells = [_GUARDED_FORMULA.sub("", unicodedata.normalize("NFC", field).strip()) for field in fields]
            if not all(map(is_blank, cells)):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number}: a quotation mark is not closed where its cell ends ({error})") from None


def _likelihood(text: str, delimiter: str) -> tuple[int, int]:
    """The right delimiter sets the most numbers free."""
    opening = islice(filter(str.strip, io.StringIO(text)), _OPENING_ROWS)  # cut to stay within `csv`'s limit on a cell
    rows = [row for row in csv.reader((line[:1000] for line in opening), delimiter=delimiter) if len(row) > 1]
    return sum(is_number(cell.strip()) for row in rows for cell in row), min(len(rows), 1)


def _header_index(rows: Sequence[Row], expected: Collection[str]) -> int:
    """A title, a comment or an export's details is narrower than the table, or else comes before another heading."""
    width = max(2, median_low(len(row.cells) for row in rows))
    wide = [at for at, row in enumerate(rows) if len(row.cells) >= width]
    for at, row in enumerate(rows):
        named = sum(_is_among(cell, expected) for cell in row.cells if key(cell))
        if named > 1 or (named and at in wide and _is_words(row)):
            return at
    at = wide[0] if wide else 0
    while at + 1 in wide and _is_words(rows[at + 1]):
        at += 1
    return at


def _is_words(row: Row) -> bool:
    return not any(is_number(cell) or (cell and is_blank(cell)) for cell in row.cells)


def counts_up(cells: Sequence[str]) -> bool:
    """As the numbers of viewers or of clips do."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(numbers) == len(cells) and numbers == sorted(set(numbers))


def _holds_units(row: Row, headings: Sequence[str]) -> bool:
    """It has no number, and no name at its start."""
    nameless = is_blank(row.cells[0]) or row.cells[0][0] in "(["
    return nameless and len(row.cells) <= len(headings) and not any(map(is_number, row.cells))


def _with_units(header: Row, units: Row) -> Row:
    pairs = zip_longest(header.cells, (cell.strip("()[]") for cell in units.cells), fillvalue="")
    return Row(header.number, [heading if is_blank(unit) else f"{heading} ({unit})" for heading, unit in pairs])


def _body(sheet: Sheet, rows: Sequence[Row]) -> Iterator[Row]:
    width, headings = len(sheet.headings), list(map(key, sheet.headings))
    totals = {row.number for row in _totals(rows)}
    for row in rows:
        if len(row.cells) > width:
            cure = "quote any cell that holds a comma" if sheet.delimiter == "," else "give each column a heading"
            raise sheet.fault(row, f"there are {len(row.cells)} cells under {width} headings: {cure}")
        if len(row.cells) == 1 or row.number in totals:
            sheet.notes.append(sheet.remark(row, f"{_lead(row)[:40]!r} is not a row of data, and is left out"))
        elif key(row.cells[0]) != headings[0] or list(map(key, row.cells)) != headings:  # tables joined end to end
            yield Row(row.number, row.cells + [""] * (width - len(row.cells)))


def _lead(row: Row) -> str:
    return next(filter(None, row.cells))


def _totals(rows: Sequence[Row]) -> list[Row]:
    """The rows of sums and means at the foot. Elsewhere, or repeated, or alone, `SD` and `average` are names."""
    foot = list(takewhile(lambda row: len(row.cells) == 1 or key(_lead(row)) in SUMMARIES, reversed(rows)))
    leads = [key(_lead(row)) for row in foot if len(row.cells) > 1]
    return foot if len(set(leads)) == len(leads) and leads != ["sd"] else []
