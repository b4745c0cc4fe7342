"""How a channel stands, from given records at a given time."""

from itertools import count

import pytest

from support.history import event, score
from support.records import START_US
from vqstream.operators.incidents.health import Health
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.alarms import Alarm
from vqstream.schemas.results import EventRow, FrameRows, Link, PendingFault, Position, ResultBatch, Status
from vqstream.streams.live.board import ChannelBoard

LINKS = FIRST, LAST, WHOLE = [Link("news", *pair) for pair in ("ab", "bc", "ac")]
_OFFSETS = count()


def us(second):
    return START_US + second * 10**6


def tell(board, second, *rows, offset=None):
    position = Position(next(_OFFSETS) if offset is None else offset, 0)
    board.note_results(ResultBatch("news", "log", position, list(rows)), us(second) // 1000)


def frame(link, second, status=Status.MATCHED):
    return FrameRows(link, (), [us(second)], ["10:00:00:00"], [status], [0], [0], [0], [None], [None], {})


def alarm(link, raised=True, kind="freeze"):
    return Alarm("1", *link, kind, None, raised, us(1), None, us(3), "")


def healths(board, second=5, following=True):
    return [link.health for link in board.state(us(second), following=following).links]


@pytest.fixture
def board():
    board = ChannelBoard("news", ChannelSettings(nodes=("a", "b", "c")))
    assert healths(board) == 3 * [Health.NO_DATA]
    tell(board, 0, *(row for link in LINKS for row in (frame(link, 0), score(0, 40, link=link))))
    return board


def test_results_go_stale_with_age_or_without_kafka(board):
    assert healths(board, 15) == 3 * [Health.GOOD]
    assert healths(board, 16) == healths(board, 0, following=False) == 3 * [Health.STALE]


def test_new_results_about_old_pictures_are_stale(board):
    tell(board, 600, frame(FIRST, 10), frame(LAST, 570))
    first, last, _ = board.state(us(600), following=True).links
    assert (first.health, first.age_s, last.health) == (Health.STALE, 590, Health.GOOD)


def test_one_link_is_blamed_until_its_alarm_clears_for_good(board):
    board.note_alarm(alarm(FIRST))
    assert healths(board) == [Health.FAULT, Health.GOOD, Health.INHERITED]
    assert healths(board, 60) == [Health.FAULT, Health.STALE, Health.STALE]
    board.note_alarm(alarm(FIRST, raised=False))
    board.note_alarm(alarm(FIRST))
    assert healths(board) == 3 * [Health.GOOD]


def test_a_silent_node_is_blamed_and_not_its_links(board):
    board.note_alarm(alarm(Link("news", "b", "b"), kind="silent_node"))
    tell(board, 2, frame(FIRST, 2, Status.MISSING), frame(LAST, 2, Status.UNSEEN))
    states = {link.link[1:]: link for link in board.state(us(5), following=True).links}
    assert [states[tuple(pair)].health for pair in ("bb", "ab", "bc")] == [Health.FAULT, *2 * [Health.INHERITED]]
    assert not states["a", "b"].trends


def test_trouble_short_of_an_alarm_is_to_be_checked(board):
    tell(board, 1, score(1, 20, link=FIRST, threshold=30, within_threshold=False), frame(LAST, 1, Status.UNLOCKED))
    assert healths(board) == [Health.CHECK, Health.CHECK, Health.GOOD]


def test_each_incident_is_listed_once(board):
    board.note_alarm(alarm(FIRST, raised=False))
    rows = [event(1, link=FIRST), event(1, link=WHOLE, first_link=False), event(4, "slip", link=LAST)]
    for _ in range(2):
        tell(board, 5, *rows, offset=10**6)
    ended = board.state(us(5), following=True).ended
    assert [(one.kind, one.link) for one in ended] == [("slip", LAST), ("freeze", FIRST)]


def test_a_link_in_a_long_fault_is_fresh_and_shows_no_score(board):
    pending = [PendingFault(FIRST, us(20), "10:00:20:00", "black")]
    board.note_results(ResultBatch("news", "log", Position(next(_OFFSETS), 0), [], pending=pending), us(20) // 1000)
    first = board.state(us(21), following=True).links[0]
    assert (first.health, first.status, first.timecode, first.trends) == (Health.CHECK, "black", "10:00:20:00", {})


def test_an_alarm_hides_the_last_score_and_ends_with_its_row_s_times(board):
    board.note_alarm(alarm(FIRST))
    assert [bool(link.trends) for link in board.state(us(2), following=True).links] == [False, True, True]
    board.note_alarm(alarm(FIRST, raised=False))
    tell(board, 4, EventRow(FIRST, us(1), None, us(2) + 100_000, "freeze", 27, ""))
    assert [one.end_time_us - one.time_us for one in board.state(us(5), following=True).ended] == [1_100_000]
