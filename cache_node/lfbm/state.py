"""The state of the LFBM paper's section 4.3, with the throughput regression of section 4.2 that completes it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cache_node.knowledge.sessions import Session, Visit

STATE_SIZE = 6
FEATURES = ("throughput_mbps", "time_s", "size_mb", "misses", "round_trip_s")
"""`misses` counts the cache's recent ones. The round trip comes last, so that a forest can do without."""
FORESTS = ("miss", "hit", "miss_without_rtt", "hit_without_rtt")
"""Named for the throughput that they predict."""
# The scaling of the actor's inputs is our choice. Trained models depend on it.
_BUFFER_SCALE_S = 10.0
_MIN_MBPS = 0.05
_MAX_MBPS = 20.0

Forest = Sequence[Any]
"""Trees whose leaves add up. A tree is a number, or [feature, threshold, tree at or below it, tree above it]."""


def predict(forest: Forest, features: Sequence[float]) -> float:
    """Returns the sum of the leaves that the features lead to."""
    total = 0.0
    for node in forest:
        while type(node) is list:
            node = node[2] if features[node[0]] <= node[1] else node[3]
        total += node
    return total


def features_of(session: Session, visit: Visit) -> list[float] | None:
    """Returns the `FEATURES` of one transfer, or None unless it has been acknowledged."""
    if not (visit.throughput_bps and visit.size_bytes):
        return None
    time_s = 8 * visit.size_bytes / visit.throughput_bps
    misses = len(session.backhaul.recent_misses_bps())
    features = [visit.throughput_bps / 1e6, time_s, visit.size_bytes / 1e6, misses]
    if session.round_trip_s is not None:
        features.append(session.round_trip_s)
    return features


def _scaled(rate_mbps: float) -> float:
    return math.log(min(max(rate_mbps, _MIN_MBPS), _MAX_MBPS))


def state_of(session: Session, forests: Mapping[str, Forest], last_served: bool = False) -> list[float]:
    """Returns the actor's input for the request just made.

    That is the bitrate asked for, the one before, the last throughput as a hit and as a miss, the highest
    throughput of the cache's recent misses, and the buffer. The fifth stands for the state of the backhaul: the higher
    it is, the freer the link. With `last_served`, the bitrate before is the one that was served, not asked for.
    """
    ladder = session.bitrates_bps
    earlier = list(session.visits)[:-1]
    asked_mbps = ladder[session.rung] / 1e6
    last_rung = session.rung
    if earlier:
        last_rung = earlier[-1].served_rung if last_served else earlier[-1].rung
    last_mbps = ladder[min(last_rung, len(ladder) - 1)] / 1e6

    # The last transfer was either a hit or a miss. The regression says what the other would have given.
    hit_mbps = miss_mbps = asked_mbps
    for visit in reversed(earlier):
        features = features_of(session, visit)
        if not features:
            continue
        suffix = "" if len(features) == len(FEATURES) else "_without_rtt"
        if visit.from_store:
            hit_mbps = features[0]
            miss_mbps = predict(forests["miss" + suffix], features)
        else:
            hit_mbps = predict(forests["hit" + suffix], features)
            miss_mbps = features[0]
        break

    best_miss_mbps = max(session.backhaul.recent_misses_bps(), default=0.0) / 1e6
    rates = map(_scaled, (asked_mbps, last_mbps, hit_mbps, miss_mbps, best_miss_mbps))
    return [*rates, (session.buffer_s or 0.0) / _BUFFER_SCALE_S - 1]
