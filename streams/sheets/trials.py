"""Reads a table of trial encodes, each a bit rate and a quality, for `fit`."""

import os
import re

from vqstream.operators.control.content_classes import Trial

from .headings import CLASS, CLIP, CONTENT, LABELS, OPINIONS, RATE
from .layout import read_sheet
from .sheet import Sheet

_QUALITY = ("quality", "ms-ssim")
_UNITS = {"m": ("Mbit/s", 1), "k": ("kbit/s", 1e-3), "": ("bit/s", 1e-6)}
_FASTEST_MBPS = 100
"""Where a heading has no unit, it is the largest in which the lowest rate is below this."""
_FIVE_GRADES = (0.5, 5.5)


def read_trials(path: str | os.PathLike[str], metric: str | None = None) -> tuple[dict[str, list[Trial]], list[str]]:
    """Each class's trials, and notes. A table with no column of classes, sequences or clips is one class."""
    sheet = read_sheet(path, (*LABELS, *_QUALITY, metric or ""))
    rates, quality = _mbps(sheet, sheet.need(*RATE)), _quality_column(sheet, metric)
    group = sheet.find(*CLASS, *CONTENT, *CLIP)
    if group is None and not sheet.is_numeric(0):
        group = 0
    names = ["all"] * len(rates) if group is None else sheet.names(group)
    classes: dict[str, list[Trial]] = {}
    for row, name, mbps, score, mos in zip(sheet.rows, names, rates, sheet.numbers(quality), _mos(sheet), strict=True):
        if mbps is None or score is None:
            sheet.note(f"it has no {'quality' if mbps else 'bit rate'}, and is left out", row)
        else:
            classes.setdefault(name, []).append(Trial(mbps, score, mos))
    if not classes:
        raise sheet.error("no row has both a bit rate and a quality")
    return classes, sheet.notes


def _mbps(sheet: Sheet, column: int) -> list[float | None]:
    rates, heading = sheet.numbers(column), sheet.headings[column]
    for row, rate in zip(sheet.rows, rates, strict=True):
        if rate is not None and rate <= 0:
            raise sheet.error(f"a bit rate must be above 0, and this is {rate:g}", row, column)
    if stated := re.search(r"([mk]?)b(?:ps|(?:its?)?(?:/|[ _]per[ _])s)|([mk])bit(?!rate)", heading, re.IGNORECASE):
        _, factor = _UNITS[(stated[1] or stated[2] or "").lower()]
    else:
        lowest = min(filter(None, rates), default=0)
        unit, factor = next((each for each in _UNITS.values() if lowest * each[1] < _FASTEST_MBPS), _UNITS[""])
        sheet.note(f"{heading!r} is taken to be in {unit}. If it is not, put its unit in the heading")
    return [rate and rate * factor for rate in rates]


def _quality_column(sheet: Sheet, metric: str | None) -> int:
    if metric:
        return sheet.need(metric)
    others = sheet.numeric_except(*LABELS, *OPINIONS)
    return others[0] if len(others) == 1 else sheet.need(*_QUALITY, cure="choose one with --metric")


def _mos(sheet: Sheet) -> list[float | None]:
    if (column := sheet.find("mos")) is not None:
        grades = sheet.numbers(column)
        if all(_FIVE_GRADES[0] <= grade <= _FIVE_GRADES[1] for grade in grades if grade is not None):
            return grades
        sheet.note("the MOS is not on the five-grade scale, so it sets no band")
    return [None] * len(sheet.rows)
