"""The decision log: what became of each request and each pick, and why. A cache keeps one only when it is asked to."""

from cache_node.entry import Key
from cache_node.knowledge.catalog import Catalog
from cache_node.knowledge.sessions import Session
from dashcore import events
from dashcore.clock import Clock


class Journal:
    """Turns decisions into events."""

    def __init__(self, clock: Clock, log: events.Log, catalog: Catalog) -> None:
        self._clock, self._log, self._catalog = clock, log, catalog

    def note(
        self, action: str, key: Key, reason: str = "", session: Session | None = None, fetch: int | None = None
    ) -> None:
        """Only media segments are noted."""
        place = self._catalog.locate(key)
        if place and place.position is not None:
            ladder = place.ladder
            self._write(action, (ladder.title.target, ladder.kind, place.position, place.rung), reason, session, fetch)

    def note_pick(self, action: str, session: Session, index: int, rung: int, reason: str = "") -> None:
        """For a segment that need not exist."""
        self._write(action, (session.ladder.title.target, session.ladder.kind, index, rung), reason, session, None)

    def _write(
        self, action: str, what: tuple[str, str, int, int], reason: str, session: Session | None, fetch: int | None
    ) -> None:
        who, request = (session.id, session.index) if session else (None, None)
        self._log(events.Decided(self._clock.now(), action, *what, reason, who, request, fetch))
