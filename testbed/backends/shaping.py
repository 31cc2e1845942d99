"""The tc commands that make a port behave as a link's model says, at a given speed.

A port is HTB over a byte FIFO. HTB cannot have a rate of zero, so a link that has outages gets a token bucket on top
as a gate. So does a flooded link, where it cuts the flood's batches into packets.
Sizes are the same at every speed; rates are multiplied by it and delays divided.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from topologies.links import FRAME_BYTES, LinkModel

OUTAGE_BPS = 12_000
"""Less than a packet a second counts as an outage: HTB would owe such a packet's time long after the rate rose."""
MAX_TCP_BATCH = 8
"""Packets that TCP may hand down as one. Handling each alone would cost five times the processor time."""
DATAGRAM_BYTES = 1472
_FLOOD_BATCH = 16
_BATCH_S = 0.01
"""Batches and bursts last no longer than this on their link..."""
_SEGMENT_SHARE = 0.02
"""...and hold no more than this share of a typical segment, since they cross it in no time."""
_MIN_BURST_BYTES = 1600
_OPEN_GATE = f"tbf rate 100gbit burst {MAX_TCP_BATCH * FRAME_BYTES + 500} limit 10mb"
_SHUT_GATE = f"tbf rate 64bit burst {FRAME_BYTES + 20} limit 10mb"


def flood_batch(rate_bps: float) -> int:
    """The same at every speed. The gate takes a batch apart only if it is larger than one of TCP."""
    batch = min(_FLOOD_BATCH, int(rate_bps / 8 * _BATCH_S / DATAGRAM_BYTES))
    return batch if batch > MAX_TCP_BATCH else 1


def tcp_batch(models: Iterable[LinkModel], segment_bytes: float) -> int:
    batch = min(MAX_TCP_BATCH, _SEGMENT_SHARE * segment_bytes / FRAME_BYTES)
    for model in models:
        if model.loss:
            return 1
        if model.rate:
            in_time = math.ceil(model.rate.lasting_bps / 8 * _BATCH_S / FRAME_BYTES)
            batch = min(batch, in_time, model.queue_bytes / FRAME_BYTES / 8)
    return max(int(batch), 1)


@dataclass(frozen=True)
class Shaper:
    speed: float
    segment_bytes: float
    top: str = "root"
    """Where on a port the gate hangs."""

    def _class(self, port: str, rate_bps: float) -> str:
        rate_bps = max(rate_bps, OUTAGE_BPS)
        # The burst lets a link make up for a timer that fired late.
        burst = max(round(min(rate_bps / 8 * _BATCH_S, _SEGMENT_SHARE * self.segment_bytes)), _MIN_BURST_BYTES)
        rate = f"{round(rate_bps * self.speed)}bit"
        return f"dev {port} parent 1: classid 1:1 htb rate {rate} ceil {rate} burst {burst} cburst {burst} quantum 1514"

    def shape(self, port: str, model: LinkModel, flooded: bool) -> list[str]:
        """Until a link that varies is told its first rate, it runs at its peak, so that nodes can connect."""
        assert model.rate
        gate = [] if model.steady and not flooded else [f"qdisc add dev {port} {self.top} handle 9: {_OPEN_GATE}"]
        return [
            *gate,
            f"qdisc add dev {port} {'parent 9:1' if gate else 'root'} handle 1: htb default 1",
            f"class add {self._class(port, model.rate.peak_bps)}",
            f"qdisc add dev {port} parent 1:1 handle 2: bfifo limit {model.queue_bytes}",
        ]

    def change(self, port: str, old_bps: float, new_bps: float) -> list[str]:
        """Changes a rate in place: the queue keeps its packets."""
        was_down, is_down = old_bps < OUTAGE_BPS, new_bps < OUTAGE_BPS
        commands = [] if is_down or new_bps == old_bps else [f"class change {self._class(port, new_bps)}"]
        if was_down != is_down:
            commands.append(f"qdisc change dev {port} {self.top} handle 9: {_SHUT_GATE if is_down else _OPEN_GATE}")
        return commands


def netem(port: str, model: LinkModel, speed: float) -> list[str]:
    """With a rate, however high, netem sends no packet before the one ahead of it: jitter does not reorder."""
    delay = f"delay {model.delay_s / speed * 1e6:.0f}us"
    if model.jitter_s:
        delay += f" {model.jitter_s / speed * 1e6:.0f}us distribution normal"
    loss = f" loss random {model.loss * 100:.6f}%" if model.loss else ""
    return [f"qdisc add dev {port} root handle 8: netem limit 1000000 {delay}{loss} rate 100gbit"]
