"""How many requests could be virtual hits, as in section 3.2 and Figure 3 of the LFBM paper.

This is a calculation on a run's requests, and no simulation. Once a period, the cache is filled with the versions that
rank highest by the paper's equation 1, a version being a title at one rung. They are there at once, and whole. Each
request of the period then finds its own rung, or some number of other rungs of its title. This is done for several
limits on the rungs that one title may have in the cache.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from dashcore.units import Amount
from origin.titles.title import Title

_PERIOD_S = 300.0
"""The default period of the `utility` policies."""
REAL = "real hit"
MISS = "miss"


class TitleRequest(NamedTuple):
    """A request for a segment of a title."""

    time_s: float
    title: str
    rung: int


_Version = tuple[str, int]


def _placed(
    requested: Counter[_Version], titles: Mapping[str, Title], capacity: Amount, max_rungs: int
) -> dict[str, set[int]]:
    """Returns each title's stored rungs. The versions with the most requests for their size go in first."""

    def size_bytes(version: _Version) -> float:
        title, rung = version
        return titles[title].bitrates_bps[rung] * titles[title].duration_s / 8

    stored: dict[str, set[int]] = defaultdict(set)
    room = capacity.value
    for version in sorted(requested, key=lambda each: requested[each] / size_bytes(each), reverse=True):
        title, rung = version
        size = titles[title].segment_count if capacity.in_segments else size_bytes(version)
        if size <= room and len(stored[title]) < max_rungs:
            stored[title].add(rung)
            room -= size
    return stored


def _virtual(others: int) -> str:
    return f"virtual hit, {others} stored"


def _outcome(rung: int, stored: set[int]) -> str:
    if rung in stored:
        return REAL
    if stored:
        return _virtual(len(stored))
    return MISS


def shares(
    requests: Sequence[TitleRequest], titles: Mapping[str, Title], capacity: Amount, warmup_s: float
) -> pd.DataFrame:
    """Returns a row for each limit on a title's rungs, with the percentage of requests that has each outcome.

    Requests of the warm-up count for the ranking only.
    """
    rungs = max(len(title.bitrates_bps) for title in titles.values())
    by_period = defaultdict(list)
    for request in sorted(requests):
        by_period[request.time_s // _PERIOD_S].append(request)

    rows = []
    for max_rungs in range(1, rungs + 1):
        outcomes = dict.fromkeys([REAL, *map(_virtual, range(1, rungs)), MISS], 0)
        requested: Counter[_Version] = Counter()
        for of_period in by_period.values():
            stored = _placed(requested, titles, capacity, max_rungs)
            for request in of_period:
                requested[request.title, request.rung] += 1
                if request.time_s >= warmup_s:
                    outcomes[_outcome(request.rung, stored[request.title])] += 1
        rows.append(outcomes)
    counts = pd.DataFrame(rows, index=pd.RangeIndex(1, rungs + 1, name="max_rungs"))
    return 100 * counts.div(counts.sum(axis="columns"), axis="index")
