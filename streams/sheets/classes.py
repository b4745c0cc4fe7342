"""Reads a table of content classes, as `fit` writes it."""

import logging
import os

from vqstream.operators.control.content_classes import ContentClass
from vqstream.schemas.errors import InputError

from .layout import read_sheet

COLUMNS = ("class", "a", "b", "low", "high")

log = logging.getLogger(__name__)


def read_classes(path: str | os.PathLike[str]) -> tuple[ContentClass, ...]:
    """Any other column is ignored."""
    sheet = read_sheet(path, COLUMNS)
    name, *columns = (sheet.need(heading, cure="`vqstream fit` writes such a table") for heading in COLUMNS)
    classes: dict[str, ContentClass] = {}
    for row, called, *values in zip(sheet.rows, sheet.names(name), *map(sheet.numbers, columns), strict=True):
        if None in values:
            raise sheet.error("the number is missing", row, columns[values.index(None)])
        if called in classes:
            raise sheet.error(f"class {called!r} is listed twice", row)
        try:
            classes[called] = ContentClass(called, *values)
        except InputError as error:
            raise sheet.error(str(error), row) from None
    for note in sheet.notes:
        log.warning("%s", note)
    return tuple(classes.values())
