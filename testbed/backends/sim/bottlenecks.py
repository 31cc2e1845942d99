"""Which links of a routed network can ever hold a transfer back, and which transfers can affect each other.

Sharing is worked out anew whenever a transfer starts or ends, at a cost that grows with the links involved. Leaving out
those that can never be full changes no rate, and lets a large network fall into many small ones.
"""

from collections import defaultdict
from collections.abc import Sequence

from networkx.utils import UnionFind

from testbed.deployment import Deployment
from topologies.graph import Hop

Way = tuple[str, bool]
"""A link's name, and whether it is taken downward."""


class Bottlenecks:
    """Of one deployment."""

    def __init__(self, deployment: Deployment) -> None:
        topology, busy = deployment.topology, {flow.link for flow in deployment.flows}
        self._peaks_bps = {link.name: link.model.rate.peak_bps for link in topology.links if link.model.rate}
        self._paths: defaultdict[tuple[Way, ...], float] = defaultdict(float)
        """By its shared links, the slowest first: the most that all who use a path can take, were those unlimited."""
        for role in deployment.roles:
            for server in role.asks:
                self._add(topology.path(server, role.host), busy)
        self._crossing: defaultdict[Way, list[tuple[Way, ...]]] = defaultdict(list)
        for path in self._paths:
            for way in path:
                self._crossing[way].append(path)
        self.never_full: set[Way] = set()
        for way in sorted(self._crossing, key=lambda way: len(self._crossing[way])):
            if way[0] not in busy and topology.by_name[way[0]].model.steady and self._is_ample(way):
                self.never_full.add(way)
        self._sets = UnionFind()
        for path in self._paths:
            self._sets.union(*(way for way in path if way not in self.never_full))

    def _add(self, hops: Sequence[Hop], busy: set[str]) -> None:
        own = [link.name for link, _ in hops if link.access and link.name not in busy]
        shared = [(link.name, down) for link, down in hops if link.name in self._peaks_bps and link.name not in own]
        path = tuple(sorted(shared, key=lambda way: self._peaks_bps[way[0]]))
        self._paths[path] += min((self._peaks_bps[name] for name in own), default=float("inf"))

    def _is_ample(self, way: Way) -> bool:
        """Whether the links that are still kept let no more reach this one than it can carry."""
        peak_bps, paths = self._peaks_bps[way[0]], self._crossing[way]
        on_all = set(paths[0]).intersection(*paths[1:]) - self.never_full - {way}
        if any(self._peaks_bps[name] <= peak_bps for name, _ in on_all):
            return True
        offered_bps: defaultdict[Way | None, float] = defaultdict(float)
        for path in paths:
            slowest = next((each for each in path if each != way and each not in self.never_full), None)
            offered_bps[slowest] += self._paths[path]
        return sum(min(bps, self._peaks_bps[by[0]]) if by else bps for by, bps in offered_bps.items()) <= peak_bps

    def sharing(self, hops: Sequence[Hop]) -> object:
        """The same for all paths whose transfers can affect each other. Their links must be ones that can be full."""
        link, downward = next((hop for hop in hops if not hop.link.access), hops[0])
        return self._sets[link.name, downward]
