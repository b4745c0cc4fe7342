"""Parses numbers with a decimal point or comma and grouped thousands, and recognises missing values."""

import re
from collections.abc import Iterable
from functools import lru_cache

from .text import folded

_LARGEST = 1e30
"""Kurtosis takes a number's fourth power, which must neither overflow nor vanish."""
_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_number(cell: str) -> bool:
    return read_number(cell) is not None


@lru_cache(maxsize=4096)
def read_number(cell: str, marks: str = ".,") -> float | None:
    """With the first of these decimal marks that fits. None if none does, or if it is too large to work with."""
    text = _SPACED_THOUSANDS.sub("", _plain(cell))
    for mark in marks:
        if _FORMS[mark].fullmatch(text):
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            if abs(value) <= _LARGEST:
                return value if abs(value) > 1 / _LARGEST else 0.0
    return None


@lru_cache(maxsize=4096)
def ambiguous_mark(cell: str) -> str | None:
    """The mark in a cell such as 1,234, which may be a decimal mark or may group thousands."""
    found = _AMBIGUOUS.fullmatch(_plain(cell))
    return found[1] if found else None


def decimal_marks(cells: Iterable[str]) -> str:
    """Those that the cells prove to be in use."""
    readable = ([mark for mark in _FORMS if read_number(cell, mark) is not None] for cell in set(cells))
    return "".join({marks[0] for marks in readable if len(marks) == 1})


def _plain(cell: str) -> str:
    return folded(cell).replace("\N{MINUS SIGN}", "-")
