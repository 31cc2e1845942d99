"""Takes a viewer's notice that it will move to this cache, and has the policy prefetch for it.

The notice starts a session that has no request yet. It goes on when the viewer arrives, and ends if it never does.

A notice is a GET of /.testbed/arrival, whose CMCD has `sid`, `testbed-arrives`, `testbed-title` and, in `nor`, the path
of the viewer's first segment. It does not count as a request.
"""

import re
from functools import partial

from cache_node.entry import Key
from cache_node.fetching.discovery import Discovery
from cache_node.fetching.prefetcher import Prefetcher
from cache_node.knowledge import identity
from cache_node.knowledge.catalog import Catalog, Place
from cache_node.knowledge.sessions import Session, SessionIndex
from cache_node.serving.answer import Answer
from cache_node.settings import CacheSettings
from dashcore.clock import Clock, Timer
from dashcore.http import cmcd, urls

# Both are our choice.
MAX_NOTICE_S = 600.0
"""The furthest ahead that a move may be announced."""
_LATE_S = 30.0
"""A viewer that is this late is taken not to come."""

_RANGE = re.compile(r"([0-9]{1,19}-[0-9]{1,19})?")


class Arrivals:
    """The viewers that are expected."""

    def __init__(
        self,
        settings: CacheSettings,
        clock: Clock,
        catalog: Catalog,
        sessions: SessionIndex,
        discovery: Discovery,
        prefetcher: Prefetcher,
    ) -> None:
        self._ignored_arguments = settings.ignore_query
        self._clock = clock
        self._catalog = catalog
        self._sessions = sessions
        self._discovery = discovery
        self._prefetcher = prefetcher
        self._timers: dict[Session, Timer] = {}

    def notice(self, answer: Answer) -> None:
        """Answers a notice at once, and acts on it as soon as its title is known."""
        data = answer.cmcd
        in_ms = cmcd.number(data, cmcd.ARRIVES)
        manifest = self._discovery.checked(data.get(cmcd.TITLE))
        keys = [
            Key(urls.without(target, self._ignored_arguments), f"bytes={part}" if part else "")
            for target, part in cmcd.next_objects(data)
            if target.startswith("/") and len(target) <= identity.MAX_KEPT_BYTES and _RANGE.fullmatch(part)
        ]
        if not (data.get("sid") and manifest and keys) or in_ms is None or not 0 <= in_ms <= 1000 * MAX_NOTICE_S:
            answer.say(
                400,
                f"a notice of arrival needs these keys of CMCD: sid, {cmcd.TITLE} (a manifest's path), nor (a "
                f"segment's path) and {cmcd.ARRIVES} (milliseconds, up to {1000 * MAX_NOTICE_S:.0f})",
            )
            return
        answer.say(200, "expected")
        expect = partial(self._expect_all, answer, keys, self._clock.now() + in_ms / 1000)
        if not self._discovery.find(manifest, answer.request.headers, expect):
            expect()

    def _expect_all(self, answer: Answer, keys: list[Key], arrives_s: float) -> None:
        for key in keys:
            place = self._catalog.locate(key)
            if place and place.position is not None:
                self._expect(answer, key, place, arrives_s)

    def _expect(self, answer: Answer, key: Key, place: Place, arrives_s: float) -> None:
        now_s = self._clock.now()
        viewer = str(answer.cmcd["sid"])[: identity.MAX_ID_LENGTH]
        earlier = self._sessions.find(viewer, place.ladder)
        if earlier and earlier.is_here:
            # Its move does not take it from this cache, or it has come before its notice was dealt with.
            earlier.stay_until(arrives_s)
            return
        if earlier and earlier.visits:
            self._sessions.end(earlier)
        session = self._sessions.get(viewer, place.ladder, now_s)
        session.expect(place, answer.cmcd, arrives_s)
        session.headers = identity.headers_to_keep(answer.request.headers)
        session.respell = self._catalog.finder.respelling(key, place)
        self.forget(session)
        wait_s = max(arrives_s - now_s, 0.0) + _LATE_S
        self._timers[session] = self._clock.call_later(wait_s, partial(self._give_up, session))
        self._prefetcher.expected(session)

    def _give_up(self, session: Session) -> None:
        del self._timers[session]
        if not session.visits:
            self._sessions.end(session)

    def forget(self, session: Session) -> None:
        """Stops waiting for a session's viewer."""
        if timer := self._timers.pop(session, None):
            timer.cancel()
