"""The steering policy `holds-title`, which gathers the viewers of each title at one cache.

It prefers the cache that holds most segments of the title. Where none holds any, it prefers one to which another viewer
of the title has just been sent.
"""

from collections.abc import Sequence

from origin.steering import Report, Server, Steering


class HoldsTitle(Steering):
    """The cache that holds most of the title. Among equals, the present one and then the nearest."""

    def steer(self, report: Report, servers: Sequence[Server]) -> Sequence[Server]:
        def rank(server: Server) -> tuple[float, ...]:
            is_a_move = server.name != report.pathway
            holding = -server.segments_held, not server.holds_title
            return not server.up, *holding, is_a_move, server.distance_s, server.hops

        return sorted(servers, key=rank)
