"""Prefetch policies, which pick what to fetch before it is asked for.

Each has a file or a folder, and a line in `PREFETCHES`. `basic.py` is the simplest example. A policy only picks, and
`cache_node.fetching.prefetcher` does the fetching.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cache_node.knowledge.feeds import Upcoming
from cache_node.knowledge.forecast import Forecaster
from cache_node.knowledge.sessions import Session, Visit
from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded

__all__ = ["PREFETCHES", "Pick", "Prefetch", "Session", "Upcoming", "Visit"]

MAX_PICKS = 64
"""Of one plan. Any more are ignored."""
USUAL_RETRY_S = 2.0
"""A value for `retries_after_s`: twice TCP's first time-out (RFC 6298), so that one loss causes no second request."""
ONLY_SIMULATED = (
    "the prefetch policy ideal needs to know the future, so only the simulator runs it, on a cache of its own; "
    "use --backend sim, or lookahead"
)


class Pick(NamedTuple):
    """A segment and a rung to prefetch."""

    segment: int
    """An index, as `Session.index` is. Past the period's end it goes on into the next; past the last it is ignored."""
    rung: int
    """From 0 for the lowest."""
    due_s: float | None = None
    """When it is expected to be asked for. With `demand_first`, it sets the order among all sessions' picks. Picks
    that have no `due_s` go in the order of their lists. If a plan starts with the viewer's very next segment, and that
    is nearly due, it does not wait for other picks."""
    title: str | None = None
    """Another title than the session's, such as one of `Session.upcoming`. `segment` and `rung` are then that one's,
    and its init segment is fetched too. A title that the cache does not know fails the run. With `demand_first`, a plan
    that has such picks replaces all of that viewer's earlier ones."""


def from_arrival(session: Session, count: int) -> list[Pick]:
    """Returns so many segments from the one with which an expected viewer will start, at the rung that it named."""
    arrives_s = session.now_s + (session.arrives_in_s or 0.0)
    return [Pick(session.index + n, session.rung, arrives_s + n * session.usual_segment_s) for n in range(count)]


class Prefetch(Seeded, ABC):
    """Picks what a cache fetches before it is asked for.

    Each cache makes one instance for each run, and that instance serves all its viewers. So keep what concerns one
    viewer in `Session.notes`, and what concerns all of them in `self`. The cache is not told when a viewer stops
    watching: their requests just stop.

    By default all picks start at once, and compete with the viewers' own requests for the backhaul. A policy that
    fetches several segments ahead should set `demand_first`.
    """

    follows_announcements = False
    """Whether to fetch what a request names in CMCD's `nor`, and what the origin hints at."""
    demand_first = False
    """Whether picks take turns. Those of all viewers are then fetched one at a time, as far as the store can hold them,
    and pause while a viewer's own request is fetched. Each plan replaces that viewer's last one, so list every pick
    that you still want: one that is left out is dropped, or cancelled if it is running. A plan is also dropped once
    its first pick is 60 s overdue, since the viewer seems to have left."""
    plans_twice = False
    """Whether to plan as a request arrives and again once it is delivered, whatever `prefetch_after` says."""
    plans_preloads = True
    """Whether it is also asked about a feed's requests for titles to come, for which `Session.preloading` is true."""
    eviction: str | type = "lru"
    """The eviction policy to use where the scenario names none: a class, or a name. `"deadline"` keeps what the plans
    need soonest, and needs `demand_first`. A path starts beside the policy's file, or in the current folder if the
    policy was given as a class. An edit of that file counts as a change of the policy, and `testbed pack` takes it
    along."""
    retries_after_s: float | None = None
    """A segment's fetch that has been silent for this long is asked for again, on another connection."""
    foresees = False
    """Internal: whether it must be told what only a simulator knows."""
    takes_model = False
    """Whether a scenario puts the links' models into each `Session.model`, as it does for `jit`. The model that most
    viewers have is passed as options too, so the constructor must take `access`, `backhaul`, `access_rtt`,
    `backhaul_rtt`, `abr`, `abr_options`, `buffer` and `expect`."""

    @abstractmethod
    def plan(self, session: Session) -> Iterable[Pick]:
        """What to fetch ahead, or [] for nothing. It is called for each request for a video segment.

        In a scenario the call comes by default once that segment has been delivered, and in `testbed cache` once it has
        been fetched. There is no call if the run has ended by then, or the viewer's next request has come. A pick that
        is stored, on its way or past the title's end is skipped. Only the first 64 count, and a rung that the ladder
        lacks fails the run. In a feed, a swipe drops all picks for the title that is left.
        """

    def tell(self, oracle: object) -> None:
        """Internal: a simulator gives a policy that `foresees` what it knows. Any other caller gives None."""

    def prepare(self, models: Sequence[Mapping[str, Any]]) -> None:
        """Internal: before a run begins, it is shown each `Session.model` that it will meet."""

    def forecaster(self, alpha: float) -> Forecaster:
        """Internal: makes what gives one session its `forecast_bps`. `alpha` is the cache's key of that name."""
        return Forecaster(alpha)

    def plan_audio(self, session: Session) -> Iterable[Pick]:
        """As `plan`, for audio. By default it picks the next segment, unless the viewer will have left by then."""
        return [Pick(session.index + 1, session.rung)] if session.requests_left >= 1 else []

    def plan_arrival(self, session: Session) -> Iterable[Pick]:
        """What to fetch for a viewer who will move here and ask for `index` at `rung`. By default it picks nothing.

        It is called for video and for audio, when a viewer gives notice of a move. A live segment that does not exist
        yet is skipped.
        """
        return []

    @classmethod
    def plans_arrivals(cls) -> bool:
        """Internal: whether it has a `plan_arrival` of its own, so that a notice is of use to it."""
        return cls.plan_arrival is not Prefetch.plan_arrival

    def pace_bps(self, session: Session) -> float | None:
        """A throughput that the video segment just requested is not to exceed; its last byte is held back to match."""
        return None


PREFETCHES: Registry[Prefetch] = Registry(
    "prefetch policy",
    Prefetch,
    {
        "none": "cache_node.prefetch.none:NoPrefetch",
        "basic": "cache_node.prefetch.basic:Basic",
        "smart": "cache_node.prefetch.smart:Smart",
        "smart-trend": "cache_node.prefetch.smart_trend:SmartTrend",
        "jit": "cache_node.prefetch.jit:JustInTime",
        "deep": "cache_node.prefetch.deep:Deep",
        "lookahead": "cache_node.prefetch.lookahead:Lookahead",
        "ideal": "cache_node.prefetch.ideal:Ideal",
        "nor": "cache_node.prefetch.nor:Announced",
        "feed": "cache_node.prefetch.feed:FeedAhead",
    },
)
UNREAD_KEYS = {
    "none": ("prefetch_after", "join_prefetch", "demand_first"),
    "smart-trend": ("alpha",),
    **dict.fromkeys(["jit", "deep", "lookahead", "ideal", "feed"], ("demand_first",)),
}
"""By built-in policy, the cache's keys that make no difference under it. A sweep of one alone is refused."""
