"""Numbers as they are written in different countries."""

import math
import re
from collections.abc import Iterable

_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in _FORMS)


def read_number(cell: str, decimal_mark: str) -> float | None:
    """None unless it is a finite number with that decimal mark."""
    text = _SPACED_THOUSANDS.sub("", cell).replace("\N{MINUS SIGN}", "-").lower()
    if not _FORMS[decimal_mark].fullmatch(text):
        return None
    value = float(text.replace("," if decimal_mark == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def doubtful_mark(cell: str) -> str | None:
    """The mark in a cell such as 1,234, which may be a decimal mark or may group thousands."""
    found = _EITHER.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
    return found[1] if found else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that the cells prove to be in use."""
    readable = ([mark for mark in _FORMS if read_number(cell, mark) is not None] for cell in set(cells))
    return {marks[0] for marks in readable if len(marks) == 1}
