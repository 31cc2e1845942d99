"""Notices when prefetching does not work, counts it, and says so once."""

import logging
import re

from cache_node.counters import Counters
from cache_node.knowledge.catalog import Place
from cache_node.knowledge.sessions import Session
from dashcore.fetch import Headers
from dashcore.http import cmcd

_MEDIA = re.compile(r"[^?]*\.(m4[sva]|mp4[va]?|cmf[va]|ts|aac|webm|dash)(\?|$)", re.IGNORECASE)
_STRANGERS, _MISSES, _UNUSED = 3, 8, 6


class Health:
    """Watches requests that no title explains, and prefetches that nobody asks for."""

    def __init__(self, counters: Counters, needs_titles: bool, warns: bool) -> None:
        self._counters = counters
        self._unsaid = {"unused", "unkept", "unshared"} if warns else set()
        if warns and needs_titles:
            self._unsaid.add("unknown")
        self._used = self._made_by_then = self._misses = self._unkept = 0

    def unplaced(self, target: str, told: cmcd.Data, content_type: str) -> None:
        """Something that belongs to no known title has been served."""
        if told.get("ot") in ("v", "a", "av") or content_type.startswith(("video/", "audio/")) or _MEDIA.match(target):
            self._counters.unrecognised += 1
            if self._counters.unrecognised >= _STRANGERS:
                self._say(
                    "unknown",
                    f"media requests such as {target.partition('?')[0][:200]!r} match no known title, so nothing is "
                    "prefetched for them; the player must get its manifest through this cache",
                )

    def unkept(self, target: str, is_segment: bool, content_type: str) -> None:
        """A response may not be stored."""
        if not is_segment:
            self.unplaced(target, {}, content_type)
            return
        self._unkept += 1
        if self._unkept >= _STRANGERS:
            self._say(
                "unkept",
                f"segments such as {target.partition('?')[0][:200]!r} cannot be stored, so prefetches are never used; "
                "the origin sets a cookie on them, or calls them private or no-store, or they need authorization",
            )

    def unshared(self, credentials: Headers, request: Headers) -> None:
        """A segment that was fetched with these credentials is stored, and this request may not have it."""
        differing = [name for name, value in credentials.items() if request.get(name) != value]
        if differing:
            self._say(
                "unshared",
                f"viewers who differ in the header {differing[0][:100]!r} share no segments, as it may be a "
                "credential. If it is none, name it with --ignore-header, or have the origin send "
                "Cache-Control: public",
            )

    def missed(self, place: Place | None, session: Session | None) -> None:
        """Only a miss that a prefetch could have spared counts."""
        # Nothing is prefetched for a first request. But a query that changes each time makes each look like one.
        begins = session and len(session.visits) == 1 and not session.respell
        if place and (not place.position or place.is_live or begins):
            return
        counters = self._counters
        if counters.prefetches_used != self._used:
            self._used, self._made_by_then, self._misses = counters.prefetches_used, counters.fetches["prefetch"], 0
        made = counters.fetches["prefetch"] - self._made_by_then
        self._misses += made > 0
        if self._misses >= _MISSES and made >= _UNUSED:
            self._say(
                "unused",
                f"prefetches are never used: none of the last {made} was asked for. If the query changes with each "
                "request, name that argument with --ignore-query; "
                "if the rung is guessed wrongly, try --prefetch lookahead",
            )

    def _say(self, what: str, text: str) -> None:
        if what in self._unsaid:
            self._unsaid.remove(what)
            logging.getLogger(__name__).warning("warning: %s", text)
