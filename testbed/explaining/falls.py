"""Finds the stretch of time in which a link's low rate held a viewer's requests up."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from testbed.analysis.link_history import LinkHistory
from testbed.explaining.blame import usual_bps
from testbed.explaining.viewer import SegmentRequest


class LowStretch(NamedTuple):
    """An unbroken span of time in which a link's rate was at most `ceiling_bps`."""

    start_s: float
    end_s: float
    ceiling_bps: float


class _Piece(NamedTuple):
    """A span of time at one rate."""

    start_s: float
    end_s: float
    rate_bps: float

    @property
    def time_s(self) -> float:
        return self.end_s - self.start_s


def _pieces(link: LinkHistory, start_s: float, end_s: float) -> Iterator[_Piece]:
    steps = link.steps_between(start_s, end_s)
    ends_s = [*(time_s for time_s, _ in steps[1:]), end_s]
    for (from_s, rate_bps), until_s in zip(steps, ends_s, strict=True):
        if until_s > from_s:
            yield _Piece(from_s, until_s, rate_bps)


def _mean_bps(pieces: Sequence[_Piece]) -> float:
    """Returns the mean rate, which rounding never takes below the lowest."""
    mean_bps = sum(each.rate_bps * each.time_s for each in pieces) / sum(each.time_s for each in pieces)
    return max(mean_bps, min(each.rate_bps for each in pieces))


def low_stretch(link: LinkHistory, requests: Sequence[SegmentRequest], trouble_s: float) -> LowStretch:
    """Returns the stretch that took the most from these requests. It is cut off where the last of them ends.

    A rate is low if it is nearer to the slow rates that the requests met than to the link's usual one. So a recovery
    to nearly the usual rate ends a stretch, and a wobble at the bottom does not. The rule is our choice.
    """
    met = [piece for each in requests for piece in _pieces(link, each.start_s, each.end_s)]
    # An outage is a cause of its own.
    met = [each for each in met if each.rate_bps] or met
    usual = max(usual_bps(link, trouble_s), _mean_bps(met))
    slow_bps = _mean_bps([each for each in met if each.rate_bps < usual] or met)
    ceiling_bps = (usual + slow_bps) / 2

    stretches = []
    history = _pieces(link, 0.0, max(each.end_s for each in requests))
    for is_low, group in groupby(history, key=lambda each: each.rate_bps <= ceiling_bps):
        if is_low:
            pieces = list(group)
            stretches.append(LowStretch(pieces[0].start_s, pieces[-1].end_s, ceiling_bps))

    def lost_bits(stretch: LowStretch) -> float:
        inside = [each for each in met if stretch.start_s <= each.start_s < stretch.end_s]
        return sum((usual - each.rate_bps) * each.time_s for each in inside)

    return max(reversed(stretches), key=lost_bits)
