"""Fuzzy bitrate matching: finds the stored rungs that could stand in for a request, and asks the response policy."""

import logging

from cache_node.admission import Admission
from cache_node.entry import Entry
from cache_node.eviction import Eviction
from cache_node.http import semantics
from cache_node.knowledge.catalog import Ladder
from cache_node.knowledge.sessions import Session
from cache_node.response import Response
from cache_node.response.exact import Exact
from cache_node.serving.answer import Answer
from cache_node.storage.store import Store
from dashcore.errors import InputError, RunError
from dashcore.http import urls

_SAME_S = 1e-3


class Matcher:
    """Puts a miss before the response policy, with the rungs that could stand in."""

    def __init__(self, policy: Response, eviction: Eviction, store: Store, admission: Admission) -> None:
        self._admission = admission
        self._policy, self._eviction, self._store = policy, eviction, store
        self.active = not isinstance(policy, Exact) or eviction.watches_requests or admission.watches_requests

    def match(self, answer: Answer, session: Session, accepts: bool, fetching: bool) -> Entry | None:
        """Called for each request for a segment. `fetching` says that its own rung is on its way."""
        headers, now_s, ladder = answer.request.headers, session.now_s, session.ladder
        entries: dict[int, Entry] = {}
        # A part of one file, or the answer to a condition, cannot come from another file.
        plain = not answer.key.range and semantics.RARE_HEADERS.isdisjoint(headers)
        if accepts and plain and not fetching and not self._store.find(answer.key, headers) and self._suits(ladder):
            for rung in range(len(ladder.rungs)):
                key = session.key(session.index, rung)
                entry = self._store.find(key, headers) if key and not key.range else None
                if (
                    entry
                    and entry.status == 200
                    and now_s - entry.born_s < entry.lifetime_s
                    and _aligned(session, rung)
                    and _has_token(answer, entry)
                ):
                    entries[rung] = entry
        chosen = self._policy.choose(session, list(entries)) if entries else None
        if chosen is not None and chosen not in entries:
            raise RunError(
                f"{type(self._policy).__name__}.choose() gave {chosen!r}, not one of {list(entries)} or None"
            )
        self._eviction.requested(session, list(entries))
        if self._admission.watches_requests:
            if ladder.kind == "video":
                self._suits(ladder)
            if self._admission.requested(session, list(entries)):
                self._store.review()
        if chosen is None:
            return None
        session.visits[-1].substitute = int(chosen)
        return entries[chosen]

    def _suits(self, ladder: Ladder) -> bool:
        """A scenario has refused such a title beforehand. A cache on its own goes on serving it, exactly."""
        if ladder.matchable is None:
            try:
                self._policy.check(ladder.bitrates_bps)
                self._eviction.check(ladder.bitrates_bps)
                self._admission.check(ladder.bitrates_bps)
                ladder.matchable = True
            except InputError as error:
                logging.getLogger(__name__).warning("%r gets only exact answers: %s", ladder.title.target, error)
                ladder.matchable = False
        return ladder.matchable


def _has_token(answer: Answer, entry: Entry) -> bool:
    """Tells whether the request's own query entitles it to another rung, whose URL may hold a token of its own."""
    assert answer.place
    asked = urls.meaning_of(answer.key.target).arguments
    for_this_rung = urls.meaning_of(answer.place.named.target).arguments
    for_other_rung = urls.meaning_of(entry.key.target).arguments
    return for_this_rung <= asked or for_other_rung <= asked


def _aligned(session: Session, rung: int) -> bool:
    """Tells whether the other rung's segment holds the same stretch of the title as the one that was asked for."""
    asked, other = (session.ladder.rungs[each].segments for each in (session.rung, rung))
    if not asked or not other:
        return False
    # The playlists of a live stream's rungs are loaded at different times, so one may list more than another.
    if len(asked) != len(other) and not session.ladder.rungs[rung].is_live:
        return False
    return abs(asked.timeline.start_s(session.index) - other.timeline.start_s(session.index)) < _SAME_S
