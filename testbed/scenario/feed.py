"""The key `clients.feed`: a viewer who swipes through a queue of short titles."""

from typing import Self

from pydantic import Field, model_validator

from dashcore.text import naming
from players.feed.preloading import PRELOADERS
from testbed.scenario.values import Options, Plugin, Section
from testbed.scenario.watch import FeedWatch

MAX_FEED_TITLES = 1000


class FeedSection(Section):
    """A viewer with a `feed` swipes through a queue of titles, while the player preloads the next ones. The queue is
    drawn from the catalogue by popularity, with no title twice until all are used. Without a catalogue it has copies of
    the video. See [playing a feed](how-to/play-a-feed.md)."""

    titles: int = Field(20, ge=1, le=MAX_FEED_TITLES)
    """The length of the queue."""
    watch: FeedWatch | None = None
    """How much of each title is played before the swipe. A title never loops. Left out, it is the whole title."""
    preload: int = Field(2, ge=0, le=MAX_FEED_TITLES)
    """How many of the titles to come the player may load. With 0 it loads nothing of them, not even a manifest."""
    preloader: Plugin = "next"
    """The [rule](algorithms.md#preloaders) that chooses which title to load next."""
    preloader_options: Options = {}
    """The preloader's arguments."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        with naming("preloader"):
            PRELOADERS.create(self.preloader, self.preloader_options)
        return self
