"""The prefetch manager: it turns a policy's picks into fetches, and cancels those that nobody wants."""

import operator
import re
from itertools import islice
from typing import Protocol
from urllib.parse import unquote, urlsplit

from cache_node.catalog import Ladder
from cache_node.entry import Key
from cache_node.flight import Flight
from cache_node.prefetch import Pick, Prefetch
from cache_node.sessions import Session
from dashcore import cmcd
from dashcore.errors import InputError, RunError
from dashcore.fetch import Headers, split_url
from dashcore.manifest.segments import resolve
from players.abr import highest_rung

_MAX_PICKS = 64
_MAX_RUNNING = 512


class Fetches(Protocol):
    def running(self, key: Key) -> Flight | None: ...

    def fresh(self, key: Key, headers: Headers) -> bool: ...

    def prefetch(self, key: Key, headers: Headers) -> Flight: ...


def announced(key: Key, data: cmcd.Data) -> Key | None:
    """The object that `nor` and `nrr` name. Only a relative path counts, so it cannot name another site."""
    reference, part = data.get("nor", ""), data.get("nrr", "")
    if not isinstance(reference, str) or not isinstance(part, str) or not (reference or part):
        return None
    try:
        reference = unquote(reference)
        if urlsplit(reference).scheme or reference.lstrip().startswith("//"):
            return None
        site, target = split_url(resolve("http://cache" + key.target, reference))
    except (ValueError, InputError):
        return None
    if site != "http://cache" or not re.fullmatch("([0-9]*-[0-9]*)?", part):
        return None
    return Key(cmcd.take(target, {})[0], f"bytes={part}" if part and part != "0-" else "")


class Prefetcher:
    def __init__(self, policy: Prefetch, fetches: Fetches) -> None:
        self.policy = policy
        self._fetches = fetches
        self._running: set[Flight] = set()
        self._by_session: dict[Session, set[Flight]] = {}

    def plan(self, session: Session) -> None:
        picks = self.policy.plan(session) if session.ladder.kind == "video" else self.policy.plan_audio(session)
        for pick in islice(picks or (), _MAX_PICKS):
            ladder, index, rung = self._resolve(session, pick)
            if key := ladder.key(index, rung):
                if (rung != session.rung or ladder is not session.ladder) and (init := ladder.inits[rung]):
                    self.want(init, session.headers, session)
                self.want(key, session.headers, session)

    def _resolve(self, session: Session, pick: Pick) -> tuple[Ladder, int, int]:
        ladder = session.ladder
        try:
            index, rung = map(operator.index, pick)
        except (TypeError, ValueError):
            index = rung = -1
        if not 0 <= rung < len(ladder.rungs):
            rungs = f"a Pick of a segment and a rung from 0 to {len(ladder.rungs) - 1}"
            raise RunError(f"{type(self.policy).__name__}.plan() gave {pick!r}, which is not {rungs}")
        while ladder.following and (segments := ladder.rungs[rung].segments) is not None and index >= len(segments):
            index -= len(segments)
            rung = highest_rung(ladder.following.bitrates_bps, ladder.bitrates_bps[rung])
            ladder = ladder.following
        return ladder, index, rung

    def want(self, key: Key, headers: Headers, session: Session | None) -> None:
        if "authorization" in headers or self._fetches.fresh(key, headers):
            return
        flight = self._fetches.running(key)
        if not flight:
            if len(self._running) >= _MAX_RUNNING:
                return
            flight = self._fetches.prefetch(key, headers)
            self._running.add(flight)
        if session:
            flight.wanted_by.add(session)
            self._by_session.setdefault(session, set()).add(flight)

    def withdraw(self, session: Session) -> None:
        """The session has sought, given up a request or gone: what was fetched for it alone is cancelled."""
        for flight in sorted(self._by_session.pop(session, ()), key=lambda each: each.number):
            flight.wanted_by.discard(session)
            if flight.prefetch:
                flight.cancel_if_unwanted()

    def ended(self, flight: Flight) -> None:
        self._running.discard(flight)
        for session in flight.wanted_by:
            self._by_session[session].discard(flight)
        flight.wanted_by.clear()
