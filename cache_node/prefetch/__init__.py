"""Prefetching: what to fetch before it is asked for. One policy a file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from cache_node.sessions import Session, Visit
from dashcore.plugins import Registry

__all__ = ["PREFETCHES", "Pick", "Prefetch", "Session", "Visit"]


class Pick(NamedTuple):
    segment: int
    """An index, as `Session.index` is. Past the period's end it goes on into the next; past the last it is ignored."""
    rung: int


class Prefetch(ABC):
    """One instance serves all of a cache's sessions. What is already stored or on its way is not fetched again."""

    follows_announcements = False
    """Whether to fetch what a request names in CMCD's `nor`."""

    @abstractmethod
    def plan(self, session: Session) -> Iterable[Pick]:
        """Called once for each video request."""

    def plan_audio(self, session: Session) -> Iterable[Pick]:
        return [Pick(session.index + 1, session.rung)]


PREFETCHES: Registry[Prefetch] = Registry(
    "prefetch policy",
    Prefetch,
    {
        "none": "cache_node.prefetch.none:NoPrefetch",
        "basic": "cache_node.prefetch.basic:Basic",
        "smart": "cache_node.prefetch.smart:Smart",
        "nor": "cache_node.prefetch.nor:Announced",
    },
)
