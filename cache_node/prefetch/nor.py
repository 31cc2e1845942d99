from cache_node.prefetch.none import NoPrefetch


class Announced(NoPrefetch):
    """What the player announces in CMCD, or the origin in CMSD or by origin-assisted prefetch."""

    follows_announcements = True
