"""Floods that fill a link without stopping TCP. What crosses one depends on fine timing: see docs/fidelity.md."""

from collections.abc import Iterator

from testbed.deployment import Deployment
from topologies.graph import Link
from topologies.rates import Rate

_HEAVY_FLOOD = 10
"""Times its link's rate: a flood that all but stops TCP, whatever the fine timing of its packets."""
_HALF_PACKET_BITS = 750 * 8
_ROUNDED = 0.9
"""Of the jitter that is advised, what still counts as having it."""


def _links(deployment: Deployment) -> Iterator[tuple[Link, Rate]]:
    for link in deployment.topology.links:
        rate, floods_bps = link.model.rate, [flow.rate_bps or 0 for flow in deployment.floods(link.name)]
        if not rate or not floods_bps:
            continue
        if sum(floods_bps) >= rate.lasting_bps and min(floods_bps) < _HEAVY_FLOOD * rate.peak_bps:
            yield link, rate


def fastest_bps(deployment: Deployment) -> float:
    """The peak rate of the fastest link with such a flood, or 0 if there is none."""
    return max((rate.peak_bps for _, rate in _links(deployment)), default=0.0)


def lacking_jitter_s(deployment: Deployment) -> dict[str, float]:
    """For each link on which TCP may fall into step with the queue, the jitter that would prevent it."""
    wanted = [(link, _HALF_PACKET_BITS / (rate.lasting_bps or rate.peak_bps)) for link, rate in _links(deployment)]
    return {link.name: jitter_s for link, jitter_s in wanted if link.model.jitter_s < _ROUNDED * jitter_s}
