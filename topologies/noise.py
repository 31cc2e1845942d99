"""The small noise in timing that each seed brings to links that carry real packets.

An emulated link is more exact than any real one. TCP then falls into step with a queue, and a twentieth of a
millisecond of delay decides which flow gets the places in it (Floyd and Jacobson, "On Traffic Phase Effects in
Packet-Switched Gateways"). Every repeat would give the same accident. As those authors advise, each packet is
therefore held for a random time of up to one packet's time on the link.

Only packets toward the origin are held, which are requests and acknowledgements. That costs less than holding the
video, and is enough, since TCP sends when an acknowledgement comes.

On the real clock, a link with no delay, jitter or loss gets none, since the machine's own noise serves there.
"""

from dataclasses import replace
from random import Random

from topologies.links import FRAME_BYTES, LinkModel, Noise

_MAX_ADDED_S = 0.001
"""A spread that is larger than the delay lengthens it. Except under a flood, it may do so by this much at most."""
_MAX_OFFSET_S = 0.0005
_MAX_OFFSET_SHARE = 0.05
"""A run's own delay differs from the stated one by at most the first of these, and at most this share of it."""


def with_noise(model: LinkModel, is_flooded: bool, random: Random) -> LinkModel:
    """Returns the link with one run's noise. It gets none if it has no queue, or enough jitter of its own."""
    if not model.rate:
        return model
    # Half a frame's time on the link, to either side of the mean.
    spread_s = 8 * FRAME_BYTES / (model.rate.lasting_bps or model.rate.peak_bps) / 2
    if not is_flooded:
        spread_s = min(spread_s, max(model.delay_s, _MAX_ADDED_S))
    if model.jitter_s >= spread_s:
        return model
    offset_s = random.uniform(-1, 1) * min(_MAX_OFFSET_S, _MAX_OFFSET_SHARE * model.delay_s)
    return replace(model, noise=Noise(mean_s=max(model.delay_s + offset_s, spread_s), spread_s=spread_s))
