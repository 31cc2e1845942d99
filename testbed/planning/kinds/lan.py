from random import Random

from testbed.scenario.layout import Cable, Layout, Node, Seat, TopologyKind, cache_node
from testbed.scenario.links import LinkSection
from testbed.scenario.schema import ClientSection
from topologies.graph import CACHE, LAN, ORIGIN


class Lan(TopologyKind):
    """The Smart Cache study's network: clients and the cache on one switch, and the origin behind the cache."""

    def layout(self) -> Layout:
        cache, backhaul, origin = self.scenario.cache, self.scenario.topology.backhaul, Node(ORIGIN, "origin")
        if cache.kind == "none":
            return Layout([origin], [Cable("backhaul", (ORIGIN, LAN), backhaul)], [LAN])
        port = self.scenario.topology.lan or LinkSection()
        cables = [Cable("backhaul", (ORIGIN, CACHE), backhaul), Cable("lan", (CACHE, LAN), port)]
        return Layout([origin, cache_node(CACHE, cache, ORIGIN)], cables, [LAN])

    def seat(self, client: ClientSection, number: int, luck: Random) -> Seat:
        return Seat(LAN, [ORIGIN if self.scenario.cache.kind == "none" else CACHE])
