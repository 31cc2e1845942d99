"""What a player knows of a live stream: where its edge is, and which segments there are.

This is all that differs between live DASH and live HLS. Each has a subclass of `LiveReader`.
"""

import math
from abc import ABC, abstractmethod

from dashcore.errors import InputError, RunError
from dashcore.manifest import Representation
from dashcore.manifest.window import Window
from players.session.parts import SessionParts
from players.session.requester import Absent, Unavailable
from players.session.task import Steps

PASSING_FAULTS = (Absent, Unavailable, InputError)
"""What a reload may meet while the stream goes on: a missing file, a busy server, or a body that cannot be read."""


def window_of(representation: Representation) -> Window:
    """Returns the segments that a live rung lists at present."""
    if not isinstance(representation.segments, Window):
        raise RunError(f"the track {representation.id[:80]!r} is not live, while the stream is")
    return representation.segments


class LiveReader(ABC):
    """Keeps a stream's manifests up to date, and follows its clock."""

    rates: tuple[float | None, float | None] = (None, None)
    """The lowest and the highest speed of playback, where the manifest states them."""
    kept_s = math.inf
    """For how long a segment stays on the server."""
    starts_s = -math.inf
    """The stream time before which it has nothing, where the manifest states that."""
    notes: tuple[str, ...] = ()
    """What the user should be told about this stream, once it is open."""

    def __init__(self, parts: SessionParts) -> None:
        self._requester = parts.requester
        self._clock = parts.clock
        # What to add to the clock to get the player's own time of day, and to get the stream time of the edge.
        self._epoch_s = parts.settings.epoch_s
        self._edge_offset_s = self._epoch_s
        self.restarted = False
        """Whether the encoder has begun a new stream since `open`."""

    @property
    def edge_s(self) -> float:
        """The stream time that is being recorded at this moment."""
        return self._clock.now() + self._edge_offset_s

    @abstractmethod
    def open(self) -> Steps[None]:
        """Finds out where the edge is. It is called at first, and after a restart."""

    @abstractmethod
    def target_s(self, segment_s: float) -> float:
        """Returns the latency that the stream suggests."""

    @abstractmethod
    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        """Returns the video or audio ladder of the period that goes on from this stream time."""

    @abstractmethod
    def has_ended(self, representation: Representation, time_s: float) -> bool:
        """Tells whether a rung that lists nothing from this stream time on never will."""

    @abstractmethod
    def reload(self, representation: Representation, wanted_s: float) -> Steps[None]:
        """Waits until there may be news of a rung that lacks this stream time, and loads it."""

    def reload_if_due(self, representation: Representation) -> Steps[None]:
        """Reloads what lists this rung, if the format asks for that between two segments."""
        yield from ()

    def check_edge(self, target_s: float) -> Steps[float]:
        """Moves the edge if what the manifest lists shows the stream's clock to be wrong. Returns by how much."""
        yield from ()
        return 0.0

    def search_edge(self, window: Window, missing: int, target_s: float) -> Steps[float]:
        """Does as `check_edge` by asking for other segments, since the one at this index cannot be had."""
        yield from ()
        return 0.0

    def keep_fresh(self) -> Steps[None]:
        """Reloads at intervals, if the format asks for that. It runs as a task beside those of the tracks."""
        yield from ()
