"""Bitrate adaptation (ABR): which rung to ask for next.

This module holds what an ABR is given and must return. Each algorithm has a file, whose header says how it works and
where it comes from. To add one, write a subclass of `Abr`, and give it a line in `ABRS` below.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded
from dashcore.units import AUTO, parse_span

__all__ = [
    "ABRS",
    "Abr",
    "Download",
    "Live",
    "Progress",
    "Situation",
    "average_bps",
    "harmonic_mean_bps",
    "highest_rung",
]

_USUAL_BUFFER_S = 30.0
"""What dash.js and hls.js aim for."""
_MIN_USUAL_SEGMENTS = 3
"""With long segments, the usual buffer holds this many. It is our choice."""


class Download(NamedTuple):
    """A video segment that the player has received."""

    rung: int
    """The rung that was served."""
    size_bytes: float
    """The size of its body."""
    latency_s: float
    """From the request to the last byte. For a live segment in chunks, the waits for the encoder are left out."""
    finished_s: float
    """When its last byte arrived."""
    first_byte_s: float = 0.0
    """From the request to the response's head."""

    @property
    def throughput_bps(self) -> float:
        """Its size over its latency."""
        return 8 * self.size_bytes / self.latency_s


class Live(NamedTuple):
    """Where a player stands in a live stream."""

    latency_s: float
    """How far what it shows is behind the live edge. Before it starts, this is the target."""
    target_s: float
    """The latency that it aims for."""
    rate: float
    """How fast it plays; 1 is the normal speed."""


class Situation(NamedTuple):
    """What a player knows as it is about to ask for a video segment."""

    bitrates_bps: Sequence[int]
    """The ladder, lowest first. A rung is an index into it."""
    history: Sequence[Download]
    """The video segments so far, oldest first, each as a `Download`. There are none at the first call."""
    buffer_s: float
    """The video that has arrived and has not been played."""
    capacity_s: float
    """The most that the buffer holds."""
    segment_s: float
    """The usual length of a segment."""
    remaining: int
    """Segments still to be fetched in this period, this one included."""
    now_s: float
    """Scenario time."""
    index: int = 0  # type: ignore[assignment]  # It hides a method of tuples that nobody needs here.
    """The index of the segment in its period, from 0. After a seek it jumps."""
    sizes: Callable[[int, int], int | None] | None = None
    """Internal: by index and rung; see `size_bytes`."""
    live: Live | None = None
    """A `Live` in a live stream, and None for a title on demand."""

    def size_bytes(self, rung: int, ahead: int = 0) -> int | None:
        """Returns the real size of this segment or a later one, or None if that is unknown or past the end.

        Sizes are known if the manifest gives byte ranges, or if the client has `knows_sizes = true`.
        """
        return self.sizes(self.index + ahead, rung) if self.sizes else None

    @property
    def rung(self) -> int:
        """The rung of the last segment, or 0 before the first."""
        return min(self.history[-1].rung, len(self.bitrates_bps) - 1) if self.history else 0


class Progress(NamedTuple):
    """A video segment that is on its way."""

    rung: int
    """The rung that was asked for."""
    size_bytes: float
    """Its whole size, as its response says, or else as its bitrate suggests."""
    received_bytes: int
    """How much of it has arrived."""
    elapsed_s: float
    """The time since the request."""
    first_byte_s: float
    """From the request to the response's head."""

    @property
    def left_bytes(self) -> float:
        """What is still to come."""
        return max(self.size_bytes - self.received_bytes, 1)


class Abr(Seeded, ABC):
    """Chooses the rung of each video segment.

    Each player has an instance of its own, so you can keep anything in `self`. In a feed, one ABR chooses for all
    titles. It sees the buffer of the title in question, and the downloads of all.
    """

    abandons = True
    """False turns `abandon` off."""

    @abstractmethod
    def choose(self, situation: Situation) -> int:
        """Returns the rung of the next segment."""

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        """Tells whether to throw a download away, after which `choose` is asked again.

        It is called about every 50 ms while bytes arrive. On real TCP the connection is closed, and the next request
        takes one that was opened ahead.
        """
        return False

    def request_level_s(self, capacity_s: float, segment_s: float, random: Random) -> float:
        """Returns the buffer level down to which the player waits before its next request."""
        return capacity_s - segment_s

    def pause_s(self, excess_s: float, segment_s: float) -> float:
        """Returns how long the player waits when its buffer is `excess_s` above that level."""
        return excess_s

    def drift_s(self, live: Live, buffer_s: float) -> float:
        """Returns how much time a live player should make up by playing faster. Below zero it slows down.

        By default that is the latency less its target.
        """
        return live.latency_s - live.target_s


def may_abandon(abr: Abr) -> bool:
    """Tells whether an ABR has a rule for abandoning downloads, and has it turned on."""
    return abr.abandons and type(abr).abandon is not Abr.abandon


def switch(value: object, option: str) -> bool:
    """Returns the value of an option that turns something on or off, after checking that it is a bool."""
    if not isinstance(value, bool):
        raise ValueError(f"{option} must be true or false, not {value!r}")
    return value


def buffer_capacity_s(buffer: str, segment_s: float) -> float:
    """Returns the most video that a player holds, from its setting `buffer`."""
    if buffer == AUTO:
        return max(_USUAL_BUFFER_S, _MIN_USUAL_SEGMENTS * segment_s)
    span = parse_span(buffer)
    if span.in_segments:
        # That many wait, besides the one that plays and the one that is being fetched.
        return (span.value + 2) * segment_s
    return max(span.value, segment_s)


def average_bps(history: Sequence[Download], count: int = 10) -> float:
    """Returns bits over seconds for the last `count` downloads: equation 1 of the Smart Cache paper."""
    size_bytes = 0.0
    time_s = 0.0
    for download in history[-count:]:
        size_bytes += download.size_bytes
        time_s += download.latency_s
    return 8 * size_bytes / time_s if history else 0.0


def harmonic_mean_bps(history: Sequence[Download], count: int = 5) -> float:
    """Returns the harmonic mean of the throughputs of the last `count` downloads, or 0 if there are none."""
    if not history:
        return 0.0
    recent = history[-count:]
    return 8 * len(recent) / sum([download.latency_s / max(download.size_bytes, 1) for download in recent])


def highest_rung(bitrates_bps: Sequence[int], limit_bps: float) -> int:
    """Returns the highest rung at or below a rate, or else the lowest."""
    return max(bisect_right(bitrates_bps, limit_bps) - 1, 0)


ABRS: Registry[Abr] = Registry(
    "ABR",
    Abr,
    {
        "hybrid": "players.abr.hybrid:Hybrid",
        "hybrid-2017": "players.abr.hybrid_2017:Hybrid2017",
        "throughput": "players.abr.throughput:Throughput",
        "bba": "players.abr.bba:Bba",
        "bola": "players.abr.bola:Bola",
        "mpc": "players.abr.mpc:RobustMpc",
        "festive": "players.abr.festive:Festive",
        "fineas": "players.abr.fineas:Fineas",
        "fixed": "players.abr.fixed:Fixed",
        "bola-u": "players.abr.bola_u:BolaU",
        "ewma": "players.abr.ewma:Ewma",
        "dynamic": "players.abr.dynamic:Dynamic",
        "l2a": "players.abr.l2a:L2a",
        "lolp": "players.abr.lolp:LolPlus",
        "bb": "players.abr.bb:BufferBased",
    },
)
