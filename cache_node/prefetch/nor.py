from cache_node.prefetch.none import NoPrefetch


class Announced(NoPrefetch):
    """What the player announces in CMCD's `nor` and `nrr`."""

    follows_announcements = True
