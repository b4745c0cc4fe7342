import pytest

from vqstream.operators.topology import Topology

CHAIN = Topology(tuple("abcd"))


@pytest.mark.parametrize(("nodes", "links"), [("a", ""), ("ab", "ab"), ("abc", "ab bc ac"), ("abcd", "ab bc cd ad")])
def test_links_are_the_hops_and_end_to_end(nodes, links):
    assert Topology(tuple(nodes)).links == [tuple(link) for link in links.split()]


def test_each_node_s_place():
    assert [CHAIN.references(node) for node in "abcd"] == [[], ["a"], ["b"], ["c", "a"]]
    assert [(CHAIN.is_source(node), CHAIN.is_far_end(node)) for node in "abd"] == [(1, 0), (0, 0), (0, 1)]
    assert CHAIN.hops_to("c") == [("a", "b"), ("b", "c")]


def test_stored_links_give_the_order_unless_the_chain_was_rewired():
    assert Topology.of_links(["xb", "zx", "zb", "xx"]).nodes == tuple("zxb")
    assert Topology.of_links(["zx", "xz"]).nodes == tuple("xz")
    assert sorted(map(tuple, ["ad", "bc", "bb", "ab"]), key=CHAIN.display_order) == [
        *map(tuple, ["ab", "bb", "bc", "ad"])
    ]
