"""The prefetch policy `nor`, named for CMCD's key "next object request". It is the industry's way.

It guesses at nothing. The cache fetches what the player names in CMCD, or what the origin hints at (docs/proxy.md). Our
own player names the next segment at the same rung.
"""

from cache_node.prefetch import Pick, Session, from_arrival
from cache_node.prefetch.none import NoPrefetch


class Announced(NoPrefetch):
    """What the player announces in CMCD, or the origin in CMSD or by origin-assisted prefetch."""

    follows_announcements = True

    def plan_arrival(self, session: Session) -> list[Pick]:
        return from_arrival(session, 1)
