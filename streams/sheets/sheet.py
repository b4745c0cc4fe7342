"""A table's columns, found by heading and read as names or numbers, with errors that name the row and column."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from vqstream.schemas.errors import InputError

from .numbers import ambiguous_mark, decimal_marks, is_blank, is_number, read_number
from .text import folded


class SheetRow(NamedTuple):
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
    header: SheetRow
    rows: list[SheetRow]
    """Each is as wide as the header."""
    delimiter: str
    notes: list[str]
    """Whatever was assumed or left out."""

    @property
    def headings(self) -> list[str]:
        return self.header.cells

    @property
    def columns(self) -> range:
        return range(len(self.headings))

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has. A unit in brackets may follow it."""
        for name in names:
            for spelt in (self.headings, map(without_unit, self.headings)):
                found = [column for column, heading in enumerate(spelt) if key(heading) == key(name)]
                if len(found) > 1:
                    raise self.error(f"{len(found)} columns are called {name!r}: rename all but one")
                if found:
                    return found[0]
        return None

    def need(self, *names: str, cure: str = "") -> int:
        if (column := self.find(*names)) is None:
            listed = ", ".join(map(repr, self.headings[:12])) + (" and more" if len(self.headings) > 12 else "")
            raise self.error(f"no column is called {names[0]!r} among {listed}{cure and ': '}{cure}")
        return column

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def find_all(self, *names: str) -> list[int]:
        return [column for column in self.columns if self.is_called(column, names)]

    def is_called(self, column: int, names: Collection[str]) -> bool:
        return is_among(self.headings[column], names)

    def names(self, column: int) -> list[str]:
        """Names that differ only in case are all spelt as the first of them is."""
        texts, spellings = self.texts(column), dict[str, str]()
        if texts[0] and 2 * texts.count("") >= len(texts):  # as merged cells are saved
            for at in range(1, len(texts)):
                texts[at] = texts[at] or texts[at - 1]
            self.note(f"an empty cell under {self.headings[column]!r} takes the name above it")
        if "" in texts:
            raise self.error("the cell is empty", self.rows[texts.index("")], column)
        return [spellings.setdefault(folded(name), name) for name in texts]

    def is_numeric(self, column: int) -> bool:
        """By most of its cells, so that a slip of the finger is reported and does not hide the column."""
        filled = [cell for cell in self.texts(column) if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def numeric_except(self, *names: str) -> list[int]:
        return [column for column in self.columns if not self.is_called(column, names) and self.is_numeric(column)]

    def numbers(self, column: int) -> list[float | None]:
        """None for a blank cell."""
        marks = decimal_marks(self.texts(column))
        return [None if is_blank(row.cells[column]) else self._number(row, column, marks) for row in self.rows]

    def note(self, words: str, row: SheetRow | None = None, column: int | None = None) -> None:
        note = self._located(words, row, column)
        if row or note not in self.notes:  # there may be a note for every row, too many to search
            self.notes.append(note)

    def error(self, cause: str, row: SheetRow | None = None, column: int | None = None) -> InputError:
        return InputError(self._located(cause, row or self.header, column))

    def _located(self, words: str, row: SheetRow | None, column: int | None) -> str:
        in_row = "" if row is None else f", row {row.number}"
        in_column = "" if column is None else f", column {self.headings[column] or column + 1!r}"
        return f"{self.file}{in_row}{in_column}: {words}"

    def _number(self, row: SheetRow, column: int, in_column: str) -> float:
        """The mark in a cell such as 1,234 is judged by its column, then by the whole table, then by custom."""
        cell, marks = row.cells[column], ".,"
        if own := ambiguous_mark(cell):
            customary = own if own == "." or self.delimiter == ";" else ""
            marks = in_column or self._decimal_marks or customary
            if len(marks) != 1:
                cause = f"{cell!r} may hold decimals or thousands: write it with no mark, or a point"
                raise self.error(cause, row, column)
            if own not in marks:
                self.note(f"{own!r} is taken to group thousands in column {self.headings[column]!r}")
        if (value := read_number(cell, marks)) is None:
            raise self.error(f"{cell[:40]!r} is not a number", row, column)
        return value

    @cached_property
    def _decimal_marks(self) -> str:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def without_unit(heading: str) -> str:
    return re.sub(r"(?<=.)[(\[,].*", "", heading, flags=re.DOTALL)


def is_among(heading: str, names: Collection[str]) -> bool:
    return not {key(heading), key(without_unit(heading))}.isdisjoint(map(key, names))
