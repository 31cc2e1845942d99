"""The topology kind `direct`."""

from random import Random

from dashcore.errors import InputError
from testbed.planning.kinds import TopologyKind
from testbed.scenario.clients import ClientSection
from testbed.scenario.layout import Attachment, Layout, LayoutLink, Node
from testbed.scenario.links import LinkSection
from topologies.graph import LAN, ORIGIN


class Direct(TopologyKind):
    """Each viewer's access link leads to the origin, with no cache and no backhaul."""

    lacks_links = {"backhaul": "lan", "lan": "lan", "uplink": "edge-group", "aggregation": "edge-group"}
    reads_cache_kind = False

    def layout(self) -> Layout:
        for number, flow in enumerate(self.scenario.traffic, 1):
            if flow.link == "backhaul":
                raise InputError(
                    f'traffic.{number}.link: a direct topology has no backhaul; use "access", '
                    'or keep kind = "lan" and set cache.kind = "none"'
                )
        link = LayoutLink("lan", (ORIGIN, LAN), LinkSection())
        return Layout([Node(ORIGIN, "origin")], [link], switches=[LAN])

    def attach(self, client: ClientSection, number: int, random: Random) -> Attachment:
        return Attachment(LAN, [ORIGIN])
