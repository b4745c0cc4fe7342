"""A channel's shape: its nodes, its links, and what lies upstream of what. Nothing else knows that it is a line."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Self

Ends = tuple[str, str]
"""A link's reference node and its processed node. One node at both ends stands for that node."""


@dataclass(frozen=True)
class Topology:
    nodes: tuple[str, ...]
    """Each comes after all that are upstream of it."""

    @classmethod
    def of_links(cls, links: Collection[Ends]) -> Self:
        """From stored rows, which name only links. A chain that was rewired on the way is put in order of name."""
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for start, end in links:
            sorter.add(end, *{start} - {end})
        try:
            return cls(tuple(sorter.static_order()))
        except CycleError:
            return cls(tuple(sorted({node for link in links for node in link})))

    @cached_property
    def hops(self) -> list[Ends]:
        """The links between neighbours."""
        return list(pairwise(self.nodes))

    @cached_property
    def links(self) -> list[Ends]:
        """The hops, and then the link from end to end where that is no hop."""
        return [*self.hops, self.end_to_end] if len(self.hops) > 1 else self.hops

    @property
    def end_to_end(self) -> Ends:
        return self.nodes[0], self.nodes[-1]

    def is_source(self, node: str) -> bool:
        return not self.references(node)

    def is_far_end(self, node: str) -> bool:
        return all(start != node for start, _ in self.hops)

    def references(self, node: str) -> list[str]:
        """The reference nodes of the links that end at a node, its neighbour first."""
        return [start for start, end in self.links if end == node]

    def hops_to(self, node: str) -> list[Ends]:
        """Those that a picture passes on its way to a node."""
        return self.hops[: self.nodes.index(node)] if node in self.nodes else []

    def contains(self, link: Ends, part: Ends) -> bool:
        """Whether a picture passes all of `part` on its way along `link`."""
        return self._precedes(link[0], part[0]) and self._precedes(part[1], link[1])

    def reaches(self, part: Ends, link: Ends) -> bool:
        """Whether a picture has passed all of `part` by the end of `link`."""
        return self._precedes(part[1], link[1])

    def display_order(self, link: Ends) -> tuple[bool, int, int]:
        """Sorts nodes and hops as the pictures pass them, and longer links last."""
        return link[0] != link[1] and link not in self.hops, self.nodes.index(link[0]), self.nodes.index(link[1])

    def _precedes(self, node: str, other: str) -> bool:
        """Or is the same."""
        return node in self.nodes and other in self.nodes[self.nodes.index(node) :]
