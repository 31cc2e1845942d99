"""The prefetch policy `nor`, named for CMCD's key "next object request".

It guesses at nothing. The cache fetches what the player names in that key, or what the origin names in a response's
header (docs/proxy.md#hints). Our own player names the next segment at the same rung.
"""

from cache_node.prefetch import Pick, Session, from_arrival
from cache_node.prefetch.none import NoPrefetch


class Announced(NoPrefetch):
    """What the player announces in CMCD, or the origin in a response's header."""

    follows_announcements = True

    def plan_arrival(self, session: Session) -> list[Pick]:
        return from_arrival(session, 1)
