"""The steering policy `nearest`, which goes by the stated delays of the links, and not by load or content."""

from collections.abc import Sequence

from origin.steering import Report, Server, Steering


class Nearest(Steering):
    """The server with the shortest round trip, and then the one with the fewest hops."""

    def steer(self, report: Report, servers: Sequence[Server]) -> Sequence[Server]:
        return sorted(servers, key=lambda server: (not server.up, server.distance_s, server.hops))
