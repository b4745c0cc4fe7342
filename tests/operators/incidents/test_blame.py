import pytest

from vqstream.operators.incidents.blame import Fault
from vqstream.operators.topology import Topology
from vqstream.schemas.results import EventRow, Link


@pytest.mark.parametrize(
    ("cause", "effect", "explained"),
    [
        ("bc freeze", "ad low_quality", True),
        ("bc slip", "ad slip", True),
        ("bc slip", "ad low_quality", False),
        ("ab freeze", "bc freeze", False),  # that link compares its own two ends
        ("ad freeze", "bc freeze", False),
        ("ad freeze", "ad freeze", False),
        ("bb silent_node", "cc silent_node", True),
        ("cc silent_node", "bb silent_node", False),
        ("xy freeze", "ad freeze", False),  # nodes that have left the configuration
    ],
)
def test_what_explains_what(cause, effect, explained):
    (cause_ends, cause_kind), (ends, kind) = cause.split(), effect.split()
    event = EventRow(Link("news", *ends), 0, None, 1, kind, 1, "")
    assert Fault(*cause_ends, cause_kind, None, 0, 1).explains(event, Topology(tuple("abcd"))) is explained
