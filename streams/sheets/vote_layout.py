"""Checks a table that has, or may have, one vote on each row, and refuses what could be read in two ways."""

import re
from collections.abc import Sequence

from .headings import CLIP, CONDITIONS, METADATA, QUESTION, VIEWER, VOTE
from .sheet import Sheet, key

_REGISTRATION = "user_registered"
"""AVRateNG writes a row of this type, with a rating of -1, for each viewer."""
_FEW_COLUMNS = 6
"""A table with one vote on each row has no more columns of numbers than this."""
_NEARLY_ALL = 0.9


def choose_question(sheet: Sheet, question: str | None) -> None:
    """Keeps only the rows that answer one question."""
    column = sheet.need(*QUESTION) if question else sheet.find(*QUESTION)
    if column is None:
        return
    asked = {key(name): name for name in sheet.texts(column) if key(name) != key(_REGISTRATION)}
    listed = ", ".join(map(repr, list(asked.values())[:12]))
    if question and key(question) not in asked:
        raise sheet.error(f"--question {question!r} is not among {listed}", column=column)
    if not question and len(asked) > 1:
        raise sheet.error(f"the votes answer several questions: choose one of {listed} with --question", column=column)
    wanted = {key(question)} if question else asked.keys()
    rows = [row for row in sheet.rows if key(row.cells[column]) in wanted]
    if not rows:
        raise sheet.error("no row holds a vote", column=column)
    if len(rows) < len(sheet.rows):
        sheet.note(f"{len(sheet.rows) - len(rows)} rows of another type are left out", column=column)
    sheet.rows = rows


def only_column(sheet: Sheet, names: Sequence[str]) -> int:
    """The column so called. Another of those names may only say the same in other words."""
    column = sheet.need(*names)
    for other in sheet.find_all(*names):
        if not _distinct(sheet, column) == _distinct(sheet, other) == _distinct(sheet, column, other):
            both = " and ".join(repr(sheet.headings[each]) for each in (column, other))
            raise sheet.error(f"{both} differ, and either may be the {names[0]}: rename or remove one")
    return column


def refuse_unnamed_columns(sheet: Sheet, votes: Sequence[int], owners: Sequence[int]) -> None:
    """Refuses a table with one vote on each row, whose other numbers would be averaged with the votes.

    `votes` are the columns that would be read as votes, and `owners` those known to name a row's clip or viewer.
    """
    if not votes or (owners and not _repeats(sheet, *owners)):
        return
    labels = [each for each in sheet.columns if each not in votes and not sheet.is_called(each, METADATA)]
    repeating = [each for each in labels if _repeats(sheet, each) and _distinct(sheet, each) > 1]
    if not repeating and not owners:
        return
    both_named = sheet.find_all(*VIEWER) and sheet.find_all(*CLIP, *CONDITIONS)
    few = len(votes) <= _FEW_COLUMNS
    crossed = few and any(_are_crossed(sheet, label, column) for label in repeating for column in votes)
    often = few and labels and len(sheet.rows) > max(2, len(votes)) * _distinct(sheet, *labels)
    if len(votes) == 1 or (few and both_named) or crossed or often or _name_a_vote_or_an_id(sheet, votes):
        unnamed = [names[0] for names in (CLIP, VIEWER, VOTE) if not sheet.find_all(*names)]
        raise sheet.error(
            f"this seems to hold one vote on each row, but no column is called {' or '.join(map(repr, unnamed))}: "
            "rename those that are. If it does not, say how the rows differ in a column 'condition'"
        )


def _name_a_vote_or_an_id(sheet: Sheet, columns: Sequence[int]) -> bool:
    """As `ann_score` and `bob_score` do not, since they are alike."""
    words = [re.findall(r"[A-Z]?[a-z]+|[A-Z]+", sheet.headings[column]) for column in columns]
    named = sum(not {"id", *VOTE}.isdisjoint(map(str.lower, each)) for each in words)
    return named > 0 and len({each[-1].lower() for each in words if each}) > 1


def _distinct(sheet: Sheet, *columns: int) -> int:
    return len({tuple(row.cells[column].casefold() for column in columns) for row in sheet.rows})


def _repeats(sheet: Sheet, *columns: int) -> bool:
    """Whether a value has, on average, nearly two rows or more."""
    return 2 * _NEARLY_ALL * _distinct(sheet, *columns) <= len(sheet.rows)


def _are_crossed(sheet: Sheet, one: int, other: int) -> bool:
    """Whether each value of one meets each of the other about once, as clips meet viewers."""
    cells = max(len(sheet.rows), _distinct(sheet, one) * _distinct(sheet, other))
    return _distinct(sheet, one, other) >= _NEARLY_ALL * cells
