"""Numbers as they are written in different countries."""

import re
from collections.abc import Iterable
from functools import lru_cache

from .text import folded

_LARGEST = 1e30
"""Kurtosis takes a number's fourth power, which must neither overflow nor vanish."""
_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in _FORMS)


@lru_cache(maxsize=4096)
def read_number(cell: str, decimal_mark: str) -> float | None:
    """None unless it is a number with that decimal mark, and of a size that can be worked with."""
    text = _SPACED_THOUSANDS.sub("", _plain(cell))
    if not _FORMS[decimal_mark].fullmatch(text):
        return None
    value = float(text.replace("," if decimal_mark == "." else ".", "").replace(",", "."))
    return None if abs(value) > _LARGEST else value if abs(value) > 1 / _LARGEST else 0.0


@lru_cache(maxsize=4096)
def doubtful_mark(cell: str) -> str | None:
    """The mark in a cell such as 1,234, which may be a decimal mark or may group thousands."""
    found = _EITHER.fullmatch(_plain(cell))
    return found[1] if found else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that the cells prove to be in use."""
    readable = ([mark for mark in _FORMS if read_number(cell, mark) is not None] for cell in set(cells))
    return {marks[0] for marks in readable if len(marks) == 1}


def _plain(cell: str) -> str:
    return folded(cell).replace("\N{MINUS SIGN}", "-")
