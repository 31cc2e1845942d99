"""The first run of a training, in which the cache answers at random so that each viewer has both hits and misses.

It gives the pairs that the throughput regression learns from. A pair is two successive downloads of one viewer, one a
hit and one a miss. It also notes every request, for the count of `virtual_hits`.
"""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from cache_node.lfbm.state import FEATURES, features_of
from cache_node.response import Session
from dashcore import events
from dashcore.errors import InputError
from testbed.deployment import Deployment
from testbed.roles.viewer import ViewerRole
from testbed.training.episode import play
from topologies.rates import Trace

_MIN_PAIRS = 40
"""The fewest pairs to fit a regression to. The figure is our choice."""


class Pair(NamedTuple):
    """The `FEATURES` of a hit and of a miss that one viewer had in a row."""

    source: str
    """The trace's digest, or else the viewer."""
    hit: list[float]
    miss: list[float]
    recent_misses_mbps: Sequence[float]
    """The throughput of each miss that the cache had lately, of any viewer."""


class Request(NamedTuple):
    """A viewer's request for a video segment."""

    time_s: float
    host: str
    rung: int
    """The one that was asked for, whichever was served."""


class Survey(NamedTuple):
    """What the run has shown."""

    pairs: list[Pair]
    requests: list[Request]


def _sources(deployment: Deployment) -> dict[str, str]:
    """Returns for each session its trace's digest, or its host if its link follows no trace."""
    rates = {link.lower: link.model.rate for link in deployment.topology.links}
    sources: dict[str, str] = {}
    for viewer in deployment.of(ViewerRole):
        rate = rates[viewer.host]
        sources[viewer.settings.session] = rate.digest if isinstance(rate, Trace) else viewer.host
    return sources


def survey(deployment: Deployment) -> Survey:
    """Simulates the run with a cache that serves another stored rung half of the time."""
    random = Random(deployment.seed)
    sources = _sources(deployment)
    pairs = []
    requests = []

    def choose(session: Session, stored: Sequence[int]) -> int | None:
        # The latest visit is the request that is being decided, so the two before it are the finished downloads.
        finished = list(session.visits)[-3:-1]
        by_from_store = {visit.from_store: features_of(session, visit) for visit in finished}
        hit = by_from_store.get(True)
        miss = by_from_store.get(False)
        if hit and miss and len(hit) == len(FEATURES):
            recent_mbps = [rate_bps / 1e6 for rate_bps in session.backhaul.recent_misses_bps()]
            pairs.append(Pair(source=sources[session.id], hit=hit, miss=miss, recent_misses_mbps=recent_mbps))
        return random.choice(stored) if random.random() < 0.5 else None

    def log(host: str, event: events.Event) -> None:
        if isinstance(event, events.SegmentReceived) and event.kind == "video":
            asked = event.rung if event.asked_rung is None else event.asked_rung
            requests.append(Request(time_s=event.requested_s, host=host, rung=asked))

    play(deployment, choose, log)
    if len(pairs) < _MIN_PAIRS:
        raise InputError(
            "there is too little to learn from: the cache hardly ever holds another rung of a segment that it lacks; "
            "train on a scenario in which more viewers watch the same titles"
        )
    return Survey(pairs, requests)
