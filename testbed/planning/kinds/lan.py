"""The topology kind `lan`, which is the default."""

from random import Random

from testbed.planning.kinds import TopologyKind, cache_node
from testbed.scenario.clients import ClientSection
from testbed.scenario.layout import Attachment, Layout, LayoutLink, Node
from testbed.scenario.links import LinkSection
from topologies.graph import CACHE, LAN, ORIGIN


class Lan(TopologyKind):
    """The viewers and the cache are on one switch, and the backhaul leads from the cache to the origin. This is the
    network of the Smart Cache paper."""

    lacks_links = {"uplink": "edge-group", "aggregation": "edge-group"}

    def layout(self) -> Layout:
        cache = self.scenario.cache
        topology = self.scenario.topology
        origin = Node(ORIGIN, "origin")
        if cache.kind == "none":
            return Layout([origin], [LayoutLink("backhaul", (ORIGIN, LAN), topology.backhaul)], switches=[LAN])
        links = [
            LayoutLink("backhaul", (ORIGIN, CACHE), topology.backhaul),
            LayoutLink("lan", (CACHE, LAN), topology.lan or LinkSection()),
        ]
        return Layout([origin, cache_node(CACHE, cache, parent=ORIGIN)], links, switches=[LAN])

    def attach(self, client: ClientSection, number: int, random: Random) -> Attachment:
        server = ORIGIN if self.scenario.cache.kind == "none" else CACHE
        return Attachment(LAN, [server])
