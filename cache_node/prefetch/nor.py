"""The prefetch policy `nor`, named for CMCD's key "next object request". It is the industry's way.

It picks nothing itself. The player or the origin names what comes next, and `cache_node.fetching.hints` fetches that.
"""

from cache_node.prefetch.none import NoPrefetch


class Announced(NoPrefetch):
    """What the player announces in CMCD, or the origin in CMSD or by origin-assisted prefetch."""

    follows_announcements = True
