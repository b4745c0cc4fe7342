"""The decisions that go to an encoder. Only a worker sends any: `compare` and `replay` steer nothing."""

import logging
from collections.abc import Iterator, Sequence
from hashlib import blake2b

from vqstream.schemas.control import Recommendation
from vqstream.schemas.results import DecisionRow, Row

log = logging.getLogger(__name__)


def recommendations(rows: Sequence[Row], place: str, *, late: bool) -> Iterator[Recommendation]:
    """Of the rows of one record. `place` names that record, the same each time it is read.

    A worker that is `late` to it sends none. It is working off a backlog, in which no change can have shown, so that
    its multipliers would pile up.
    """
    for at, row in enumerate(row for row in rows if isinstance(row, DecisionRow)):
        if row.new_kbit_per_s is None or row.quantiser_multiplier is None:
            continue
        if late:
            log.warning("%s: the decision at %s is older than stale_s, and is not sent", row.link.channel, row.timecode)
            continue
        name = blake2b(f"{place} {row.link.channel} {at}".encode(), digest_size=12).hexdigest()
        change = row.new_kbit_per_s, row.quantiser_multiplier
        yield Recommendation(name, *row.link, row.time_us, row.timecode, row.reason.value, *change, row.details)
