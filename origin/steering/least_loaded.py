"""The steering policy `least-loaded`, which prefers the server with the fewest other viewers.

Viewers do not all rush to the same idle server, since each counts in its load from the moment when they are sent there.
Nor do they swing to and fro: a load leaves out the viewer who asks, and at equal loads they stay where they are.
"""

from collections.abc import Sequence

from origin.steering import Report, Server, Steering


class LeastLoaded(Steering):
    """The server with the fewest other viewers. Among equals, the present one and then the nearest."""

    def steer(self, report: Report, servers: Sequence[Server]) -> Sequence[Server]:
        def rank(server: Server) -> tuple[float, ...]:
            is_a_move = server.name != report.pathway
            return not server.up, server.load, is_a_move, server.distance_s, server.hops

        return sorted(servers, key=rank)
