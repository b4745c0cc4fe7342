"""The ready-made views, against sums done by hand."""

from datetime import date
from math import log10

import pytest

from support.history import DAY_S, LINK, event, score, write
from vqstream.schemas.results import Link
from vqstream.streams.queries.database import open_results

NEXT, ALONE = Link("news", "encoder", "transmitter"), Link("news", "encoder", "encoder")


@pytest.fixture
def ask(tmp_path):
    def ask(rows, sql):
        with open_results(write(tmp_path, rows)) as database:
            return database.sql(sql).fetchall()

    return ask


def decibels(mse):
    return pytest.approx(10 * log10(255**2 / mse))


def of_mse(second, mse, model="j240", **options):
    return score(second, 10 * log10(255**2 / mse) if mse else 100, model, parts={"mse": mse}, **options)


@pytest.mark.parametrize("model", ["j240", "psnr"])
def test_a_day_of_psnr_is_that_of_its_mean_mse(ask, model):
    rows = [of_mse(0, 1, model), of_mse(1, 601, model, frames=5), score(2, None, model, frames=0)]
    rows += [of_mse(DAY_S, 0, model), of_mse(0, 4, model, link=NEXT)]
    assert ask(rows, "SELECT day(date), to_node, value, worst, windows FROM daily_quality") == [
        (1, "transmitter", decibels(4), decibels(4), 1),
        (1, "encoder", decibels((25 * 1 + 5 * 601) / 30), decibels(601), 2),
        (2, "encoder", 100, 100, 1),
    ]


def test_other_models_are_averaged_and_know_their_worse_end(ask):
    rows = [score(0, 30, "bt1885a", parts={"edge_mse": 65}), score(1, 40, "bt1885a", parts={"edge_mse": 6.5})]
    rows += [score(0, 0.2, "bt1885c", frames=75), score(1, 0.6, "bt1885c"), score(0, -3, "delta")]
    rows += [score(0, None, frames=0), score(0, 50, "signal", link=ALONE)]
    assert ask(rows, "SELECT model, value, worst FROM daily_quality") == [
        ("bt1885a", 35, 30),
        ("bt1885c", pytest.approx(0.3), 0.6),
        ("delta", -3, None),
        ("j240", None, None),
    ]


def test_each_models_worst_minutes_come_first(ask):
    # By a mean of decibels, the minute with one bad second would be the best.
    rows = [of_mse(0, 20), of_mse(59, 20), of_mse(60, 0.1), of_mse(61, 99.9), of_mse(120, 30), score(180, None)]
    rows += [score(second, value, "bt1885c") for second, value in [(0, 0.1), (60, 0.2), (120, 0.7)]]
    rows += [score(0, 9, "delta"), score(0, 0, "signal", link=ALONE)]
    assert ask(rows, "SELECT model, minute(time), value, timecode FROM worst_minutes") == [
        ("bt1885c", 2, pytest.approx(0.7), "00:02:00:00"),
        ("bt1885c", 1, pytest.approx(0.2), "00:01:00:00"),
        ("bt1885c", 0, pytest.approx(0.1), "00:00:00:00"),
        ("j240", 1, decibels(50), "00:01:00:00"),
        ("j240", 2, decibels(30), "00:02:00:00"),
        ("j240", 0, decibels(20), "00:00:00:00"),
    ]
    assert ask([], "SELECT minute(time) FROM worst_minutes WHERE model = 'j240' LIMIT 2") == [(1,), (2,)]


def test_an_incident_is_listed_once_where_it_began(ask):
    rows = [
        event(9, "silent_node", link=ALONE, seconds=90),
        event(5, seconds=0.4),
        event(5, link=NEXT, first_link=False),
    ]
    assert ask(rows, "SELECT kind, from_node, to_node, duration_s FROM incidents") == [
        ("freeze", *LINK[1:], pytest.approx(0.4)),
        ("silent_node", *ALONE[1:], 90),
    ]


def test_each_second_counts_once_towards_the_share(ask):
    def judged(second, within, model="j240", **options):
        return score(second, None if within is None else 1, model, threshold=30, within_threshold=within, **options)

    rows = [judged(0, True, seconds=3), judged(3, False), judged(4, None, seconds=2), judged(600, True, seconds=4)]
    rows += [judged(second, second > 1, "bt1885a", seconds=8) for second in range(3)]
    rows += [judged(DAY_S, None), score(0, 0.9, "ssim")]
    assert ask(rows, "SELECT date, model, within_s, outside_s, unscored_s, share FROM time_within_threshold") == [
        (date(2026, 3, 1), "bt1885a", 8, 2, 0, 0.8),
        (date(2026, 3, 1), "j240", 7, 1, 2, 7 / 8),
        (date(2026, 3, 2), "j240", 0, 0, 1, None),
    ]
