"""A preloader for feeds: write preloader = "thrifty_preloader.py:Thrifty" in a viewer's `feed`."""

from players.feed.preloading import Feed, Preloader, QueuedTitle


class Thrifty(Preloader):
    """Loads no more of any title than it needs to start, and to stay 2 s ahead."""

    def choose(self, feed: Feed) -> QueuedTitle | None:
        for title in feed.titles:
            if title.can_load and (not title.ready or title.buffer_s < 2):
                return title
        return None
