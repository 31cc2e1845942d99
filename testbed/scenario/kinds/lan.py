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
        cables = [Cable("backhaul", (ORIGIN, CACHE), backhaul), Cable("lan", (CACHE, LAN), self._port())]
        return Layout([origin, cache_node(CACHE, cache, ORIGIN)], cables, [LAN])

    def _port(self) -> LinkSection:
        """In the study every link, the cache's too, has the same rate."""
        scenario = self.scenario
        access = [scenario.access_of(client) for client in scenario.clients]
        if scenario.topology.lan or not all(link.rate for link in access):
            return scenario.topology.lan or LinkSection()
        rates = [link.model(0).rate for link in access]
        return LinkSection().model_copy(update={"rate": max(rate.peak_bps for rate in rates if rate)})

    def seat(self, client: ClientSection, number: int, luck: Random) -> Seat:
        return Seat(LAN, [ORIGIN if self.scenario.cache.kind == "none" else CACHE])
