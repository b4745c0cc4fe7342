"""`link_locked`, from a live link's rows."""

import pytest

from support.records import Joined, batches, programme
from vqstream.streams.worker.metrics import Meter

PICTURES, OTHER = programme(900), programme(500, seed=1)


def locked(shown):
    """Each value that the gauge takes, in turn."""
    joined, meter, values = Joined(max_delay_s=2), Meter(), []
    records = *batches("a", PICTURES, live=True), *batches("b", shown, live=True)
    for record in sorted(records, key=lambda record: record.time_us):
        known = len(joined.rows)
        meter.note(0, joined.play(record).rows[known:])
        values += [value for name, _, value in meter.link_samples() if name == "link_locked" and [value] != values[-1:]]
    return values


@pytest.mark.parametrize(
    ("shown", "values"),
    [
        (PICTURES[:200] + OTHER + PICTURES[700:], [1, 0, 1]),
        (PICTURES[:200] + OTHER[:50] + PICTURES[250:], [1]),
        (PICTURES[:200] + PICTURES[199:200] * 500 + PICTURES[700:], [1]),
        (PICTURES + OTHER[:50], [1]),
    ],
    ids=["misrouted", "advert", "frozen", "longer"],
)
def test_a_lock_is_lost_while_another_programme_replaces_the_right_one(shown, values):
    assert locked(shown) == values
