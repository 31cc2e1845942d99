"""Shortest paths among routers.

Of equally short paths the one with fewer links wins, and then the one that avoids the link listed last. No two paths
are therefore ever tied, which makes every path the same in both directions, and every part of it a shortest one.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import networkx

_HOP_BITS = 16


class Routing:
    """Finds paths, as the places of their links in the list that it was given."""

    def __init__(self, nodes: Iterable[str], links: Sequence[tuple[str, str, int]]) -> None:
        """A link is its two ends and its length."""
        self._graph = networkx.Graph()
        self._graph.add_nodes_from(nodes)
        for at, (one, other, length) in enumerate(links):
            weight = ((length << _HOP_BITS | 1) << len(links)) + (1 << at)
            if not self._graph.has_edge(one, other) or weight < self._graph[one][other]["weight"]:
                self._graph.add_edge(one, other, weight=weight, at=at)

    def links_along(self, nodes: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._graph[one][other]["at"] for one, other in pairwise(nodes))

    def from_nearest(self, sources: Sequence[str]) -> dict[str, list[str]]:
        """For each node that one of the sources can reach, the nearest first: the nodes on the way from that source."""
        lengths, paths = networkx.multi_source_dijkstra(self._graph, sources)
        return {node: paths[node] for node in sorted(paths, key=lengths.get)}

    def between(self, start: str, end: str) -> list[str] | None:
        try:
            return list(networkx.bidirectional_dijkstra(self._graph, start, end)[1])
        except networkx.NetworkXNoPath:
            return None
