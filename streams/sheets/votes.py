"""Reads viewers' votes from a table with a row for each clip, for each viewer or for each vote."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from vqstream.operators.statistics.opinions import Votes
from vqstream.schemas.errors import InputError

from .headings import CLIP, CLIP_NAME, CLIP_NUMBER, CONDITIONS, CONTENT, LABELS, OPINIONS, SUMMARIES, VIEWER, VOTE
from .layout import is_numbering, read_sheet
from .numbers import is_blank
from .sheet import Sheet, SheetRow, key
from .vote_layout import choose_question, only_column, refuse_unnamed_columns

Scale = tuple[float, float]
ClipLabels = tuple[str, ...]

MAX_PAIRS = 20_000_000
"""Clips times viewers."""

_STATISTICS = (*SUMMARIES, *OPINIONS)
_UNCOUNTED = "column {!r} is not counted as votes"
_SCALES: tuple[Scale, ...] = ((1, 5), (-3, 3), (0, 10), (0, 100), (-100, 100))
_MIN_SHARE = 0.9
"""The share of the votes that a scale must hold to be theirs. The rest are typing errors."""


class _Vote(NamedTuple):
    clip: ClipLabels
    viewer: str
    value: float | None
    row: SheetRow
    column: int


@dataclass(frozen=True)
class ViewingTest:
    headings: list[str]
    clips: list[ClipLabels]
    """Each has a label for each heading."""
    viewers: list[str]
    votes: Votes
    scale: Scale
    notes: list[str]

    def references(self, pattern: str) -> list[int]:
        """For each clip, the one of the same content with a label that matches a pattern such as `*_hrc00*`."""
        keys = list(map(key, self.headings))
        at = next((keys.index(key(name)) for name in CONTENT if key(name) in keys), None)
        contents = ["" if at is None else clip[at].casefold() for clip in self.clips]
        found: dict[str, list[int]] = {content: [] for content in contents}
        for index, clip in enumerate(self.clips):
            if any(fnmatchcase(label.casefold(), pattern.casefold()) for label in clip):
                found[contents[index]].append(index)
        for content, matches in found.items():
            if len(matches) != 1:
                whose = "" if at is None else f" of {self.headings[at]} {content!r}"
                cure = ": add a column 'content' to tell the sources apart" if matches and at is None else ""
                raise InputError(f"{len(matches)} clips{whose} match {pattern!r}, and DMOS needs exactly one{cure}")
        return [found[content][0] for content in contents]


def read_votes(path: str | os.PathLike[str], scale: Scale | None = None, question: str | None = None) -> ViewingTest:
    """Without a `scale`, it is the narrowest usual one that holds the votes."""
    sheet = read_sheet(path, (*LABELS, *VIEWER, *VOTE))
    viewer = sheet.find(*VIEWER)
    one_on_each_row = viewer is not None and sheet.find(*VOTE) is not None
    if question or one_on_each_row:
        choose_question(sheet, question)
    if one_on_each_row:
        headings, votes = _row_for_each_vote(sheet, only_column(sheet, VIEWER), only_column(sheet, VOTE))
    elif viewer is not None:
        headings, votes = ["clip"], list(_row_for_each_viewer(sheet, viewer))
    else:
        headings, votes = _row_for_each_clip(sheet)
    cast = [each.value for each in votes if each.value is not None]
    if not cast:
        raise sheet.error("no column holds votes: they must be numbers")
    low, high = scale = scale or _scale(sheet, cast)
    for each in votes:
        if each.value is not None and not low <= each.value <= high:
            cause = f"{each.value:g} is outside the scale of {low:g} to {high:g}: mend it, or give --scale LOW:HIGH"
            raise sheet.error(cause, each.row, each.column)
    return ViewingTest(headings, *_vote_matrix(sheet, votes), scale, sheet.notes)


def _row_for_each_vote(sheet: Sheet, viewer: int, vote: int) -> tuple[list[str], list[_Vote]]:
    """Any other column, such as the time of the vote, says nothing of the clip."""
    labels = sheet.find_all(*CONDITIONS)
    if not labels or sheet.find(*CLIP) is not None:
        clip = sheet.need(*CLIP)
        if sheet.is_called(clip, CLIP_NUMBER):  # may be only the place in a shuffled playlist
            clip = next(iter(sheet.find_all(*CLIP_NAME)), clip)
        labels.insert(0, clip)
    sheet.names(labels[0])  # refuses a vote on no clip
    headings, clips = _clips(sheet, labels)
    cells = zip(clips, sheet.names(viewer), sheet.numbers(vote), sheet.rows, strict=True)
    return headings, [_Vote(*each, vote) for each in cells]


def _row_for_each_viewer(sheet: Sheet, viewer: int) -> Iterator[_Vote]:
    viewers = sheet.names(viewer)
    columns = _columns_of_votes(sheet, sorted(set(sheet.columns).difference(sheet.find_all(*VIEWER))))
    refuse_unnamed_columns(sheet, columns, owners=[viewer])
    for column in columns:
        for name, value, row in zip(viewers, sheet.numbers(column), sheet.rows, strict=True):
            yield _Vote((sheet.headings[column],), name, value, row, column)


def _row_for_each_clip(sheet: Sheet) -> tuple[list[str], list[_Vote]]:
    viewers = _numbered_viewers(sheet) or range(0 if _starts_with_votes(sheet) else 1, len(sheet.headings))
    columns = _columns_of_votes(sheet, viewers)
    others = sorted(set(sheet.columns).difference(columns, sheet.find_all(*_STATISTICS)))
    refuse_unnamed_columns(sheet, columns, owners=sheet.find_all(*CLIP, *CONDITIONS))
    headings, clips = _clips(sheet, others)
    for column in others:
        if column > viewers[0] and sheet.is_numeric(column) and not sheet.is_called(column, LABELS):
            sheet.note(_UNCOUNTED.format(sheet.headings[column]))
    return headings, [
        _Vote(clip, sheet.headings[column], value, row, column)
        for column in columns
        for clip, value, row in zip(clips, sheet.numbers(column), sheet.rows, strict=True)
    ]


def _numbered_viewers(sheet: Sheet) -> list[int]:
    """Where most columns are such as `S1` and `S2`, the others describe the clip."""
    stems = [re.sub(r"\d+$", "#", key(heading)) for heading in sheet.headings]
    ((stem, count),) = Counter(stems).most_common(1)
    numbered = stem.endswith("#") and 2 * count > len(stems)
    return [column for column, each in enumerate(stems) if numbered and each == stem]


def _starts_with_votes(sheet: Sheet) -> bool:
    """A first column of numbers, under a heading that is not known, may be a viewer's or may number the clips."""
    cells = sheet.texts(0)
    if sheet.is_called(0, LABELS) or not sheet.is_numeric(0) or is_numbering(cells):
        return False
    if sheet.find_all(*CLIP, *CONTENT):
        return True
    if all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells):
        return False
    raise sheet.error("this may name clips or hold votes: call it 'clip', or add a column 'clip'", column=0)


def _columns_of_votes(sheet: Sheet, candidates: Sequence[int]) -> list[int]:
    columns = []
    for column in candidates:
        heading = sheet.headings[column]
        if (heading or column == 0) and sheet.is_called(column, LABELS):
            continue
        if sheet.is_called(column, _STATISTICS) or not sheet.is_numeric(column):
            if heading:
                sheet.note(_UNCOUNTED.format(sheet.headings[column]))
        elif not heading:
            raise sheet.error("the column has no heading", column=column)
        else:
            columns.append(column)
    return columns


def _clips(sheet: Sheet, columns: Sequence[int]) -> tuple[list[str], list[ClipLabels]]:
    """A clip is known by all its labels. Without any, it is known by its row."""
    columns = [column for column in columns if not all(map(is_blank, sheet.texts(column)))]
    if len(columns) > 1 and not sheet.headings[columns[0]] and sheet.is_numeric(columns[0]):  # the index from pandas
        columns = columns[1:]
    if not columns:
        return ["row"], [(str(row.number),) for row in sheet.rows]
    first = next((column for column in columns if sheet.is_called(column, CLIP)), columns[0])
    named = [column == first or sheet.is_called(column, CONTENT) for column in columns]
    labels = (sheet.names(column) if name else sheet.texts(column) for column, name in zip(columns, named, strict=True))
    return [sheet.headings[column] or "clip" for column in columns], list(zip(*labels, strict=True))


def _scale(sheet: Sheet, votes: Sequence[float]) -> Scale:
    values = np.array(votes)
    held = (scale for scale in _SCALES if np.mean((scale[0] <= values) & (values <= scale[1])) >= _MIN_SHARE)
    low, high = next(held, _SCALES[-1])
    if (low, high) != _SCALES[0]:
        words = f"votes run from {values.min():g} to {values.max():g}, so the scale is taken to be {low:g} to {high:g}"
        sheet.note(f"{words}. If it is not, give --scale")
    return low, high


def _vote_matrix(sheet: Sheet, votes: Sequence[_Vote]) -> tuple[list[ClipLabels], list[str], Votes]:
    clips = {clip: at for at, clip in enumerate(dict.fromkeys(vote.clip for vote in votes))}
    viewers = {viewer: at for at, viewer in enumerate(dict.fromkeys(vote.viewer for vote in votes))}
    if len(clips) * len(viewers) > MAX_PAIRS:
        raise InputError(f"{sheet.file}: its clips times its viewers are more than the limit of {MAX_PAIRS:,}")
    sums, counts = np.zeros((2, len(clips), len(viewers)))
    repeats = []
    for vote in votes:
        if vote.value is not None:
            cell = clips[vote.clip], viewers[vote.viewer]
            sums[cell] += vote.value
            counts[cell] += 1
            if counts[cell] > 1:
                repeats.append(vote)
    if repeats:
        words = f"{repeats[0].viewer!r} votes on this clip again, and such votes count as their mean"
        sheet.note(f"{words}. If the clips differ, say how in a column 'condition'", repeats[0].row)
    if missing := int(np.sum(counts == 0)):
        sheet.note(f"{missing} of {counts.size} votes are missing")
    return list(clips), list(viewers), sums / np.where(counts, counts, np.nan)
