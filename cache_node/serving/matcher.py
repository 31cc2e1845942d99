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

_SAME_START_S = 1e-3
"""Segments whose starts differ by less hold the same stretch of the title. Our choice."""


class Matcher:
    """Puts a miss before the response policy, with the rungs that could stand in."""

    def __init__(self, policy: Response, eviction: Eviction, store: Store, admission: Admission) -> None:
        self._admission = admission
        self._policy = policy
        self._eviction = eviction
        self._store = store
        self.active = not isinstance(policy, Exact) or eviction.watches_requests or admission.watches_requests
        """Whether any policy needs `match` to be called."""

    def match(self, answer: Answer, session: Session, accepts: bool, fetching: bool) -> Entry | None:
        """Shows a request for a segment to the policies, and returns the other rung that is to answer it, if any.

        `accepts` says that the player takes another rung, and `fetching` that its own is on its way.
        """
        headers = answer.request.headers
        ladder = session.ladder
        entries: dict[int, Entry] = {}
        # A part of one file, or the answer to a condition, cannot come from another file.
        plain = not answer.key.range and semantics.RARE_HEADERS.isdisjoint(headers)
        is_open_miss = accepts and plain and not fetching and not self._store.find(answer.key, headers)
        if is_open_miss and self._policies_can_serve(ladder):
            entries = self._stand_ins(answer, session)
        chosen = self._policy.choose(session, list(entries)) if entries else None
        if chosen is not None and chosen not in entries:
            raise RunError(
                f"{type(self._policy).__name__}.choose() gave {chosen!r}, not one of {list(entries)} or None"
            )

        self._eviction.requested(session, list(entries))
        if self._admission.watches_requests:
            if ladder.kind == "video":
                self._policies_can_serve(ladder)  # This sets `ladder.matchable`, which the policy may read.
            if self._admission.requested(session, list(entries)):
                self._store.review()

        if chosen is None:
            return None
        session.visits[-1].substitute = int(chosen)
        return entries[chosen]

    def _stand_ins(self, answer: Answer, session: Session) -> dict[int, Entry]:
        """Returns, by rung, the stored segments that could answer the request."""
        now_s = session.now_s
        entries = {}
        for rung in range(len(session.ladder.rungs)):
            key = session.key(session.index, rung)
            if not key or key.range:
                continue
            entry = self._store.find(key, answer.request.headers)
            if not entry or entry.status != 200:
                continue
            if now_s - entry.born_s < entry.lifetime_s and _aligned(session, rung) and _has_token(answer, entry):
                entries[rung] = entry
        return entries

    def _policies_can_serve(self, ladder: Ladder) -> bool:
        """Tells whether all policies can work with a ladder, and warns once if not.

        A scenario has refused such a title beforehand. A cache on its own goes on serving it, exactly.
        """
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
    asked = session.ladder.rungs[session.rung].segments
    other = session.ladder.rungs[rung].segments
    if not asked or not other:
        return False
    # The playlists of a live stream's rungs are loaded at different times, so one may list more than another.
    if len(asked) != len(other) and not session.ladder.rungs[rung].is_live:
        return False
    return abs(asked.timeline.start_s(session.index) - other.timeline.start_s(session.index)) < _SAME_START_S
