"""The tc commands that make a port behave as a link's model says, at a given speed.

A port is HTB over a byte FIFO or an AQM. HTB cannot have a rate of zero, so a link that has outages gets a token bucket
on top as a gate. So does a flooded link: during a flood the gate cuts TCP's batches into packets, so that each one has
its own chance of a place in the queue. Above an AQM it always does, since an AQM would count, drop or mark a batch as
one packet.

Sizes are the same at every speed; rates are multiplied by it and delays divided.

Each qdisc has a fixed handle, by which other modules find it. From the top of a port down, those that it has are:

    7:  the splitter, which cuts up a real network card's batches (real hosts only)
    8:  netem, for delay, jitter and loss (on Mininet it has a port of its own)
    9:  the gate
    1:  HTB, whose class 1:1 has the link's rate
    2:  the link's queue
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dashcore.errors import InputError
from topologies.aqm import AQMS
from topologies.links import FRAME_BYTES, LinkModel

OUTAGE_BPS = 12_000
"""Less than a packet a second counts as an outage: HTB would owe such a packet's time long after the rate rose."""
MAX_TCP_BATCH = 8
"""Packets that TCP may hand down as one. Handling each alone would cost five times the processor time."""
MAX_NETEM_JITTER_S = 2.147
"""netem holds jitter as nanoseconds in 31 bits, and silently takes no more."""
UNDER_SPLITTER = "parent 7:1"
UNDER_NETEM = "parent 8:1"
QUEUE_HANDLE = "2:"
QUEUE_PARENT = 0x1_0001
"""The class 1:1, as the kernel writes it."""
_LEAST_TARGET_FRAMES = 1.5
"""An AQM's target is at least the time of this many frames, as in `cake_set_rate` of Linux's sch_cake.c. With less, it
would take a packet that waits for one other for a standing queue, and leave a slow link idle."""
_FRAME_MEMORY_BYTES = 2304
"""The kernel's memory that a full frame takes, which is what CAKE's limit counts."""
_BATCH_WALL_S = 0.0002
"""A batch or a burst crosses its link in no time. So on the real clock each is worth at most this much wall time, and
the two together less than a node takes to handle a request. On the virtual clock, where that takes no time, a
burst is tiny, and a batch is held for its time on the link."""
_SEGMENT_SHARE = 0.02
"""Nor do they hold more than this share of a typical segment."""
_MIN_BURST_BYTES = FRAME_BYTES // 2
_EXACT_BURST_BYTES = 64
_EXACT_BURST_S = 4e-6
"""Even the virtual clock's timers are late by a fraction of a microsecond, and tc counts a burst in whole ones. With a
shorter burst, a gigabit link of single packets falls 3 % short of its rate."""
# A token bucket cuts up what exceeds its burst. At this rate a packet takes no time and so no token, or else a batch
# that was queued before the gate narrowed could never leave.
_OPEN_GATE = f"tbf rate 1000tbit burst {MAX_TCP_BATCH * FRAME_BYTES + 500} limit 10mb"
_NARROW_GATE = "tbf rate 1000tbit burst 1600 limit 10mb"
_SHUT_GATE = f"tbf rate 64bit burst {FRAME_BYTES + 20} limit 10mb"


class VaryingLink(NamedTuple):
    """A link that changes during a run."""

    ports: list[str]
    model: LinkModel
    floods_s: Sequence[tuple[float, float]] = ()
    """When each flood starts and ends."""


class LinkState(NamedTuple):
    """What a link is to do from some moment on."""

    rate_bps: float
    single_packets: bool = False
    """Whether batches are to be cut up."""

    @property
    def gate(self) -> str:
        """The gate's settings, as tc takes them."""
        if self.rate_bps < OUTAGE_BPS:
            return _SHUT_GATE
        return _NARROW_GATE if self.single_packets else _OPEN_GATE


def harmless_batch(models: Iterable[LinkModel], segment_bytes: float) -> int:
    """Returns how many packets TCP may send at once without changing what these links do to them.

    Loss, jitter and an AQM would each treat a batch as one packet, so with any of them packets go singly.
    """
    batch = min(MAX_TCP_BATCH, _SEGMENT_SHARE * segment_bytes / FRAME_BYTES)
    for model in models:
        if model.loss or model.jitter_s or model.aqm:
            return 1
        if model.rate:
            batch = min(batch, model.queue_bytes / FRAME_BYTES / 8)
    return max(int(batch), 1)


def tcp_batch(models: Sequence[LinkModel], segment_bytes: float, speed: float) -> int:
    """Returns how many packets may cross these links as one: a harmless batch that also takes little time on each."""
    batch: float = harmless_batch(models, segment_bytes)
    for model in models:
        if model.rate:
            rate_bps = min(model.rate.lasting_bps, model.transfer_bps or math.inf)
            batch = min(batch, rate_bps * speed / 8 * _BATCH_WALL_S / FRAME_BYTES)
    return max(int(batch), 1)


def first_state(model: LinkModel) -> LinkState:
    """Returns the state in which a link is made. It has its peak rate, so that nodes can connect."""
    return LinkState(model.rate.peak_bps if model.rate else 0.0, single_packets=bool(model.aqm))


def _aqm_qdisc(model: LinkModel, speed: float) -> str:
    """Returns a link's AQM, as tc takes it."""
    assert model.aqm and model.rate
    aqm = AQMS[model.aqm]
    frame_s = 8 * FRAME_BYTES / max(model.rate.lasting_bps, OUTAGE_BPS)
    target_s = max(aqm.target_s, _LEAST_TARGET_FRAMES * frame_s)
    # tc sets CAKE's target only by way of a round trip, of which it is a twentieth.
    times_s = {**aqm.times_s, "target": target_s, "twenty_targets": 20 * target_s}
    if "interval" in times_s:
        times_s["interval"] += target_s - aqm.target_s
    packets = model.queue_bytes // FRAME_BYTES
    options = aqm.options.format(
        packets=packets,
        memory=packets * _FRAME_MEMORY_BYTES,
        ecn="ecn" if model.ecn else "noecn",
        **{name: f"{round(time_s / speed * 1e6)}us" for name, time_s in times_s.items()},
    )
    return f"{model.aqm} {options}"


@dataclass(frozen=True)
class Shaper:
    """Writes the commands for one run's ports."""

    speed: float
    segment_bytes: float
    top: str = "root"
    """Where on a port the gate hangs."""
    exact_timers: bool = False
    """True on the virtual clock."""

    def _burst_bytes(self, rate_bps: float) -> int:
        """Returns HTB's burst, which lets a link make up for a timer that fired late."""
        if self.exact_timers:
            in_time = rate_bps / 8 * _EXACT_BURST_S
            return round(min(max(in_time, _EXACT_BURST_BYTES), _MIN_BURST_BYTES))
        in_time = rate_bps * self.speed / 8 * _BATCH_WALL_S
        return max(round(min(in_time, _SEGMENT_SHARE * self.segment_bytes)), _MIN_BURST_BYTES)

    def _class(self, port: str, rate_bps: float) -> str:
        rate_bps = max(rate_bps, OUTAGE_BPS)
        burst = self._burst_bytes(rate_bps)
        rate = f"{round(rate_bps * self.speed)}bit"
        return f"dev {port} parent 1: classid 1:1 htb rate {rate} ceil {rate} burst {burst} cburst {burst} quantum 1514"

    def shape(self, port: str, model: LinkModel, gated: bool, capped: bool = False) -> list[str]:
        """Returns the commands that give a port its link's rate and queue.

        `gated` asks for a gate even if the rate is steady. `capped` asks that the queue also keep the link's cap on
        each transfer.
        """
        assert model.rate
        queue = f"bfifo limit {model.queue_bytes}"
        if model.aqm:
            queue = _aqm_qdisc(model, self.speed)
        elif capped and model.transfer_bps:
            packets = model.queue_bytes // FRAME_BYTES
            rate = f"{round(model.transfer_bps * self.speed)}bit"
            queue = f"fq limit {packets} flow_limit {packets} maxrate {rate} quantum 1514 initial_quantum 1514"
        commands = []
        place = "root"
        if gated or not model.steady:
            commands.append(f"qdisc add dev {port} {self.top} handle 9: {first_state(model).gate}")
            place = "parent 9:1"
        commands.append(f"qdisc add dev {port} {place} handle 1: htb default 1")
        commands.append(f"class add {self._class(port, model.rate.peak_bps)}")
        commands.append(f"qdisc add dev {port} parent 1:1 handle {QUEUE_HANDLE} {queue}")
        return commands

    def change(self, port: str, old: LinkState, new: LinkState) -> list[str]:
        """Returns the commands that change a link in place, so that the queue keeps its packets."""
        commands = []
        # In an outage the gate shuts, and HTB keeps its last rate.
        if new.rate_bps >= OUTAGE_BPS and new.rate_bps != old.rate_bps:
            commands.append(f"class change {self._class(port, new.rate_bps)}")
        if new.gate != old.gate:
            commands.append(f"qdisc change dev {port} {self.top} handle 9: {new.gate}")
        return commands


def splitter(port: str) -> str:
    """Returns the command for a qdisc at the top of a port that cuts batches into single packets."""
    return f"qdisc add dev {port} root handle 7: {_NARROW_GATE}"


def netem_can(model: LinkModel, speed: float) -> bool:
    """Tells whether netem can give a link its jitter at this speed."""
    return model.jitter_s / speed <= MAX_NETEM_JITTER_S


def _netem_delay(model: LinkModel, speed: float, upward: bool) -> str:
    def microseconds(time_s: float) -> int:
        return round(time_s / speed * 1e6)

    if upward and model.noise:
        # With no distribution named, the delay is uniform. netem takes no more than about 2 s either side.
        spread_us = min(microseconds(model.noise.spread_s), round(MAX_NETEM_JITTER_S * 1e6))
        return f"delay {microseconds(model.noise.mean_s)}us {spread_us}us"
    if jitter_us := microseconds(model.jitter_s):
        # tc refuses jitter around a delay of zero.
        return f"delay {max(microseconds(model.delay_s), 1)}us {jitter_us}us distribution normal"
    return f"delay {microseconds(model.delay_s)}us"


def netem(
    port: str, model: LinkModel, speed: float, place: str = "root", upward: bool = False, holds_batches: bool = False
) -> list[str]:
    """Returns the commands that give a port its link's delay, jitter and loss.

    With a rate, however high, netem sends no packet before the one ahead of it: jitter does not reorder.
    A port is `upward` if its packets go toward the origin. With `holds_batches`, it also keeps each packet or batch
    for its time on a link of a steady rate.
    """
    if not netem_can(model, speed):
        raise InputError(f"netem adds {MAX_NETEM_JITTER_S} s of jitter at most; use less, or --backend mininet")
    delay = _netem_delay(model, speed, upward)
    loss = f" loss random {model.loss * 100:.6f}%" if model.loss else ""
    rate = "100gbit"
    if holds_batches and model.rate:
        rate = f"{round(model.rate.peak_bps * speed)}bit"
    return [f"qdisc add dev {port} {place} handle 8: netem limit 1000000 {delay}{loss} rate {rate}"]
