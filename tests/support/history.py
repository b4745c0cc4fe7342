"""Rows of `scores` and `events` with chosen values, written as a sink writes them."""

from vqstream.operators.models.catalogue import MODELS
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import EventRow, Link, Score, ScoreRow
from vqstream.streams.store.folder import Folder
from vqstream.streams.store.parquet import sole_writer

from .records import PAL, START_US

LINK = Link("news", "playout", "encoder")
DAY_S = 86_400


def score(second, value, model="j240", *, link=LINK, seconds=1, frames=25, parts=None, **verdict):
    """A window that starts so long after 2026-03-01T18:00:00Z."""
    found = Score(value, frames, parts or {})
    when = START_US + second * 10**6, PAL.format(second % DAY_S * 25), int(seconds * 10**6)
    return ScoreRow(link, *when, ModelSpec(model, 1, "{}"), MODELS[model].unit, found, **verdict)


def event(second, kind="freeze", details="", *, link=LINK, seconds=2, **blame):
    start_us = START_US + second * 10**6
    return EventRow(link, start_us, None, start_us + int(seconds * 10**6), kind, int(seconds * 25), details, **blame)


def write(results, rows):
    writer = sole_writer(Folder(results))
    writer.add(rows)
    writer.flush()
    return results
