from random import Random

from dashcore.errors import InputError
from testbed.scenario.layout import Cable, Layout, Node, Seat, TopologyKind
from testbed.scenario.links import LinkSection
from testbed.scenario.schema import ClientSection
from topologies.graph import LAN, ORIGIN


class Direct(TopologyKind):
    """No cache: each client's access link leads to the origin."""

    def layout(self) -> Layout:
        for number, flow in enumerate(self.scenario.traffic, 1):
            if flow.link == "backhaul":
                raise InputError(
                    f'traffic.{number}.link: a direct topology has no backhaul; use "access", '
                    'or keep kind = "lan" and set cache.kind = "none"'
                )
        return Layout([Node(ORIGIN, "origin")], [Cable("lan", (ORIGIN, LAN), LinkSection())], [LAN])

    def seat(self, client: ClientSection, number: int, luck: Random) -> Seat:
        return Seat(LAN, [ORIGIN])
