"""Shortest paths among routers.

Of equally short paths the one with fewer links wins, and then the one that avoids the link listed last. No two paths
are therefore ever tied, which makes every path the same in both directions, and every part of it a shortest one.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import networkx

_HOP_BITS = 16
"""The bits of a weight that count hops, which is enough for paths of up to 65,535 links."""


def _weight(length: int, index: int, link_count: int) -> int:
    """Returns a link's weight for Dijkstra's algorithm, such that comparing sums of weights applies the rules above.

    From its highest bits down, it holds the link's length, a count of one hop, and one bit that is this link's alone.
    """
    length_and_hop = (length << _HOP_BITS) | 1
    return (length_and_hop << link_count) + (1 << index)


class Routing:
    """Finds paths in a network. A link is known by its index in the list that was given."""

    def __init__(self, nodes: Iterable[str], links: Sequence[tuple[str, str, int]]) -> None:
        """A link is its two ends and its length. Of several between the same two nodes, only the best is used."""
        self._graph = networkx.Graph()
        self._graph.add_nodes_from(nodes)
        for index, (one, other, length) in enumerate(links):
            weight = _weight(length, index, len(links))
            if not self._graph.has_edge(one, other) or weight < self._graph[one][other]["weight"]:
                self._graph.add_edge(one, other, weight=weight, index=index)

    def links_along(self, nodes: Sequence[str]) -> tuple[int, ...]:
        """Returns the links of a path through these nodes."""
        return tuple(self._graph[one][other]["index"] for one, other in pairwise(nodes))

    def from_nearest(self, sources: Sequence[str]) -> dict[str, list[str]]:
        """Returns the path to each node that can be reached from its nearest source. The nearest nodes come first."""
        lengths, paths = networkx.multi_source_dijkstra(self._graph, sources)
        return {node: paths[node] for node in sorted(paths, key=lengths.get)}

    def between(self, start: str, end: str) -> list[str] | None:
        """Returns the nodes of the shortest path, or None if there is no path."""
        try:
            return list(networkx.bidirectional_dijkstra(self._graph, start, end)[1])
        except networkx.NetworkXNoPath:
            return None
