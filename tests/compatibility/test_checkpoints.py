"""Today's worker takes over where that of release 0.1 stopped in mid-stream, and must end as that one did."""

import uuid
from dataclasses import replace
from types import SimpleNamespace

import pytest

from support.endpoints import watch_live_page, watch_worker
from support.kafka import Chain
from support.samples import (
    FRAMES_CHANNEL,
    SAMPLE,
    assert_same_rows,
    broken_promises,
    restore,
    stored_records,
    stored_stop,
)
from support.tables import read_tables
from vqstream.schemas import wire


@pytest.fixture(scope="module", params=[(1, False), (2, True)], ids=["first stop, no tables yet", "second stop"])
def resumed(request, broker, tmp_path_factory):
    """With no tables, the sink stores the old results too. With them, it goes on from the old ledger."""
    number, with_tables = request.param
    with Chain(broker, tmp_path_factory.mktemp("resumed"), f"test-{uuid.uuid4().hex[:8]}") as chain:
        restore(chain, number, with_tables=with_tables)
        yield SimpleNamespace(chain=chain, before=stored_stop(number)["records"], served=watch_worker(chain))


def decoded(records):
    return [wire.decode(record.value) for record in records]


def test_the_tables_end_with_the_same_rows(resumed):
    assert_same_rows(read_tables(resumed.chain.results), read_tables(SAMPLE / "tables"))
    assert not resumed.chain.entries(resumed.chain.topics.dead_letters)


def test_standing_alarms_are_cleared_and_only_the_remaining_ones_are_raised(resumed):
    """A join that ignored its checkpoint would give the same rows, but would raise the earlier alarms again."""
    stored = decoded(stored_records("alarms"))
    earlier, remaining = stored[: resumed.before["alarms"]], stored[resumed.before["alarms"] :]
    standing = {alarm.id for alarm in earlier} - {alarm.id for alarm in earlier if not alarm.raised}
    assert standing

    def comparable(alarms):
        """A new alarm's id comes of its topic's, so it is replaced by its place."""
        alarms = sorted(alarms, key=lambda alarm: alarm.channel)
        ids = [alarm.id for alarm in alarms]
        return [alarm if alarm.id in standing else replace(alarm, id=ids.index(alarm.id)) for alarm in alarms]

    sent = comparable(decoded(resumed.chain.entries(resumed.chain.topics.alarms)))
    for alarm, old in zip(sent, comparable(remaining), strict=True):
        assert replace(alarm, decided_us=old.decided_us, end_time_us=None) == old
        assert alarm.decided_us <= old.decided_us  # the join now waits less


def test_the_extract_role_makes_only_the_remaining_features(resumed):
    def extracted(records):
        later = decoded(record for record in records[resumed.before["features"] :] if record.key == FRAMES_CHANNEL)
        return [(each.node, each.first, each.labels, each.pictures) for each in later if hasattr(each, "node")]

    remaining = extracted(stored_records("features"))
    assert remaining and extracted(resumed.chain.entries(resumed.chain.topics.features)) == remaining


def test_every_route_and_metric_is_still_served(resumed):
    assert broken_promises("endpoints.txt", resumed.served | watch_live_page(resumed.chain)) == []
