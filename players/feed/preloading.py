"""Preloading in a feed: which title to load a segment of next, or whether to wait.

That is the decision of the Short Video Streaming Challenge at ACM Multimedia 2022, except that the ABR picks the rung.
Nothing here tells when the viewer will swipe.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded
from players.abr import Download

__all__ = ["PRELOADERS", "Feed", "Preloader", "QueuedTitle"]


class QueuedTitle(NamedTuple):
    """The title on screen, or one of those to come."""

    place: int
    """0 for the title on screen, 1 for the next, and so on."""
    can_load: bool
    """False once all of it has arrived, and while its buffer is full."""
    ready: bool
    """Whether it has the viewer's `startup`, and so plays, or would play at once after a swipe."""
    buffer_s: float
    """What has arrived and has not been played."""
    played_s: float
    """How much of it the viewer has watched so far."""
    duration_s: float | None
    """Its length, which is None until its manifest has been loaded."""
    bitrates_bps: Sequence[int]
    """Its ladder, which is empty until then."""


class Feed(NamedTuple):
    """What the player knows whenever it is free to make a request."""

    titles: Sequence[QueuedTitle]
    """The title on screen, and then as many of the next as `preload` allows."""
    history: Sequence[Download]
    """The video segments so far, of all titles, oldest first."""
    watched_s: Sequence[float]
    """For how long the viewer watched each earlier title."""
    now_s: float
    """Scenario time."""


class Preloader(Seeded, ABC):
    """Chooses the title of a feed whose next segment is loaded.

    It is asked whenever the player is free and some title can be loaded. The ABR picks the rung. No preloader, ABR or
    cache is told when the swipe will come.
    """

    pause_s = 0.25
    """After a wait it is asked again this much later, or sooner if the viewer swipes or a full buffer has room."""

    @abstractmethod
    def choose(self, feed: Feed) -> QueuedTitle | None:
        """Returns one of the titles that `can_load`, or None to wait. A title's first turn loads its manifest."""


class NextTitles(Preloader):
    """Keeps the title on screen `ahead_s` ahead, then makes the next titles ready, and then fills the buffer.

    A title is ready once it has the viewer's `startup`. The rule and its default are our own.
    """

    def __init__(self, ahead_s: float = 4.0) -> None:
        """`ahead_s` is in seconds of video."""
        if isinstance(ahead_s, bool) or not isinstance(ahead_s, int | float) or not ahead_s >= 0:
            raise ValueError(f"ahead_s must be a number of seconds from 0, not {ahead_s!r}")
        self.ahead_s = ahead_s

    def choose(self, feed: Feed) -> QueuedTitle | None:
        on_screen, *coming = feed.titles
        if on_screen.can_load and (not on_screen.ready or on_screen.buffer_s < self.ahead_s):
            return on_screen
        for title in coming:
            if title.can_load and not title.ready:
                return title
        return on_screen if on_screen.can_load else None


PRELOADERS: Registry[Preloader] = Registry("preloader", Preloader, {"next": "players.feed.preloading:NextTitles"})
