"""One fetch from upstream, shared by all who want its response.

A body that may be stored is kept whole, and arrives as fast as upstream sends it. Any other is streamed: bytes are
dropped once they are read, and upstream is paused for the reader. That would let one client hold up others, so a
response that is known from its head to need streaming is not shared. A manifest is always gathered, since it may have
to be rewritten.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from cache_node.entry import Entry, Key
from cache_node.http import freshness, semantics
from cache_node.http.url_rewriting import site_of
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.sessions import Session
from cache_node.manifests.sniffing import Sniffed, sniff
from cache_node.serving.answer import Answer
from cache_node.storage.store import Store
from dashcore.clock import Clock
from dashcore.fetch import Chunk, Failure, Head, Headers, Request, Transfer, is_chunked
from dashcore.http import ranges

_WINDOW_BYTES = 64 * 1024
_LINGER_S = 1.0
_SERVER_ERRORS = (500, 502, 503, 504)


class Purpose(Enum):
    """Why a fetch was started."""

    DEMAND = auto()
    PASS_ON = auto()
    """The client's request goes upstream untouched, and the response is not stored."""
    PREFETCH = auto()
    CHILDS_PREFETCH = auto()
    """A cache below asked for it ahead of need."""


class _Body(Enum):
    GATHERED = auto()
    """It is kept whole, and no reader has seen any of it."""
    FORWARDED = auto()
    """It is kept whole, and readers get it as it comes."""
    STREAMED = auto()
    """Bytes are dropped once they are read."""


class _Held(Enum):
    NEVER = auto()
    NOW = auto()
    EARLIER = auto()


class Owner(Protocol):
    """What a flight needs of the cache, and what it tells it."""

    clock: Clock
    store: Store
    backhaul: Backhaul
    cut_through: bool

    def unix_time(self) -> float | None: ...

    def credentials_in(self, request: Headers) -> Headers:
        """Returns the headers by which the origin may have admitted a request."""

    def unlist(self, flight: "SharedFetch") -> None:
        """The flight takes no more readers."""

    def joined(self, flight: "SharedFetch") -> None:
        """The flight has one more reader."""

    def turned_away(self, answer: Answer) -> None:
        """The response is not one that this request may share."""

    def rehome(self, flight: "SharedFetch", headers: Headers) -> dict[str, str | None]:
        """Makes a response's headers lead to the cache. Returns the targets that they name."""

    def heard(self, flight: "SharedFetch", entry: Entry) -> None:
        """The response's head has arrived, and no reader has yet seen it."""

    def landed(self, flight: "SharedFetch", entry: Entry) -> None:
        """The response is whole and in memory, and no reader has yet seen its end."""

    def failed(self, answer: Answer, failure: Failure) -> None:
        """The answer will get nothing more from this flight."""

    def ended(self, flight: "SharedFetch", complete: bool) -> None: ...


class SharedFetch:
    """A fetch under way, with the answers that read from it."""

    def __init__(
        self, owner: Owner, number: int, key: Key, request: Request, client_headers: Headers, purpose: Purpose
    ) -> None:
        self.purpose = purpose
        self.number = number
        self.key = key
        self.request = request
        self.client_headers = client_headers
        self.started_s = owner.clock.now()
        self.size_bytes = 0
        self.entry: Entry | None = None
        self.stale: Entry | None = None
        """The stored response that this fetch confirms or replaces."""
        self.storable = False
        self.superseded = False
        """The object changed while this fetch ran."""
        self.media = False
        """Whether it is for a media segment, and not a manifest, an init segment or an index."""
        self.may_be_manifest = False
        """True until its head or its first bytes show that it is none."""
        self.live = False
        self.named: dict[str, str | None] = {}
        """By header: the targets on the origin that the response names."""
        self.redirects = 0
        """How many a prefetch has followed to get here."""
        self.nearby = False
        """The edge group had it, so the transfer says nothing of the backhaul."""
        self.served = False
        self.wanted_by: set[Session] = set()
        self.readers: list[Answer] = []
        self.failure: Failure | None = None
        self.over = False
        self._owner = owner
        self._leader: Answer | None = None
        self._status = 0
        self._fresh: bool | None = None
        """None where that depends on what the body turns out to be."""
        self._body = _Body.GATHERED
        self._held = _Held.NEVER

    @property
    def site(self) -> str:
        return site_of(self.client_headers)

    @property
    def as_is(self) -> bool:
        return self.purpose is Purpose.PASS_ON

    @property
    def prefetch(self) -> bool:
        return self.purpose is Purpose.PREFETCH

    @property
    def early(self) -> bool:
        """Whether it began ahead of any viewer's request, here or below."""
        return self.purpose in (Purpose.PREFETCH, Purpose.CHILDS_PREFETCH)

    @property
    def _keeping(self) -> bool:
        return self._body is not _Body.STREAMED

    def start(self, fetch: Callable[[Request, "SharedFetch"], Transfer], leader: Answer | None) -> None:
        self._leader = leader
        if leader:
            self.join(leader)
        self._owner.backhaul.started(self.number)
        self._transfer = fetch(self.request, self)

    def hold(self, held: bool) -> None:
        """Stops reading, so that upstream stops sending once the window that it has been offered is full."""
        if held != (self._held is _Held.NOW) and self._keeping and not self.over:
            self._held = _Held.NOW if held else _Held.EARLIER
            (self._owner.backhaul.stopped if held else self._owner.backhaul.started)(self.number)
            (self._transfer.pause if held else self._transfer.resume)()

    def join(self, answer: Answer) -> None:
        if self.entry and not self._admits(answer, self.entry):
            self._owner.turned_away(answer)
            return
        self.readers.append(answer)
        self._owner.joined(self)
        self.hold(False)
        answer.source = self
        if self.entry and self._body is not _Body.GATHERED:
            self._feed(answer, self.entry)

    def _admits(self, answer: Answer, entry: Entry) -> bool:
        """Another's request may have the response only if the store could give it to that request now."""
        asked = answer.request.headers
        personal = "cookie" in asked or "cookie" in self.request.headers
        fresh = self._fresh if self._fresh is not None else not personal
        return answer is self._leader or (self.storable and self._keeping and fresh and entry.suits(asked))

    def _feed(self, answer: Answer, entry: Entry) -> None:
        status = f"fwd={answer.reason}; fwd-status={self._status}"
        if answer is not self._leader:
            status += "; collapsed; detail=prefetch" if self.early else "; collapsed"
        elif entry.stored or (self._fresh and self.storable and self._keeping and not entry.complete):
            status += "; stored"
        answer.read_from(entry, status, as_is=self.as_is)

    def _flow(self, entry: Entry) -> None:
        if self._body is _Body.GATHERED:
            self._body = _Body.FORWARDED
        for answer in self.readers.copy():
            if answer.entry:
                answer.pump()
            elif answer.source is self:
                self._feed(answer, entry)

    def on_interim(self, head: Head) -> None:
        """It may be meant for the one who asked alone."""
        if self._leader:
            self._leader.inform(Head(head.status, semantics.received(head.headers, None)))

    def on_head(self, head: Head) -> None:
        owner = self._owner
        if not (entry := self._entry_for(head)):
            return
        self.storable = self._may_store(head, entry)
        has_content = entry.status in freshness.WITH_CONTENT
        lifetime_s = freshness.stated_lifetime_s(entry.headers)
        if lifetime_s is not None:
            self._fresh = lifetime_s > owner.clock.now() - entry.born_s
        else:
            self._fresh = freshness.guessed_lifetime_s(entry.status, entry.headers) > 0 or (
                None if has_content else False
            )
        self.may_be_manifest &= entry.status == 200
        entry.readers += 1
        self.entry = entry
        owner.heard(self, entry)
        wanted = self.may_be_manifest if self.as_is else has_content or (self.storable and self._fresh)
        if not (wanted and (entry.complete or owner.store.reserve(entry, entry.length or 0))):
            self._body = _Body.STREAMED
        if not (self.storable and self._keeping):
            owner.unlist(self)
        self._turn_away([each for each in self.readers if not self._admits(each, entry)])
        if not self._keeping:
            self._stream(entry)
        elif self._forwards(entry) and not entry.complete and not self.may_be_manifest:
            self._flow(entry)

    def _forwards(self, entry: Entry) -> bool:
        """A live segment that is still growing is never held back."""
        return self._owner.cut_through or (self.live and entry.length is None)

    def _entry_for(self, head: Head) -> Entry | None:
        """None if the response is of no use, and the flight is over."""
        owner, asked, stale, now_s = self._owner, self.request.headers, self.stale, self._owner.clock.now()
        self._status, headers = head.status, semantics.received(head.headers, owner.unix_time())
        self.named = owner.rehome(self, headers)
        if stale and head.status < 500:
            owner.store.remove(stale)
        if fault := self._fault(head):
            self._abort(Failure(fault))
            return None
        if head.status != 304 or not stale:
            entry = Entry(self.key if head.status == 206 else Key(self.key.target), head.status, headers, asked)
        elif semantics.same_version(stale.headers, headers):
            entry = stale.refreshed(headers, asked)
        else:
            self._leader = None
            self._turn_away(self.readers.copy())
            self.cancel()
            return None
        entry.restrict_to(owner.credentials_in(asked))
        entry.born_s = now_s - freshness.initial_age_s(headers, now_s - self.started_s, owner.unix_time())
        return entry

    def _fault(self, head: Head) -> str:
        if head.status == 206 and not (self.as_is or self.key.range):
            return "a part was sent where the whole was asked for"
        if head.status in _SERVER_ERRORS and (stale := self.stale):
            grace_s = freshness.grace_s(stale.headers, "stale-if-error")
            if grace_s and self._owner.clock.now() - stale.born_s < stale.lifetime_s + grace_s:
                return f"HTTP status {head.status}"
        return ""

    def _may_store(self, head: Head, entry: Entry) -> bool:
        if self.as_is or not freshness.storable(self.request.headers, entry.status, entry.headers):
            return False
        if head.status == 206:
            part = ranges.answered_range(self.key.range, entry.headers.get("content-range", ""))
            return part is not None and entry.length == len(part)
        if entry.length is not None or entry.status == 204 or is_chunked(head.headers):
            return True
        # A body that ends when its connection closes cannot be told from one that was cut short. That risk is taken
        # only where the origin has chosen it, and has called the body lasting text.
        is_text = entry.headers.get("content-type", "").startswith("text/") and not self.media
        return is_text and "transfer-encoding" in head.headers and bool(freshness.stated_lifetime_s(entry.headers))

    def _turn_away(self, answers: list[Answer]) -> None:
        for answer in answers:
            self.readers.remove(answer)
            answer.source = None
            self._owner.turned_away(answer)

    def _stream(self, entry: Entry) -> None:
        self._body = _Body.STREAMED
        self._owner.unlist(self)
        self._flow(entry)
        self.reader_moved()

    def on_data(self, chunk: Chunk) -> None:
        entry = self.entry
        assert entry
        entry.append(chunk)
        self.size_bytes += len(chunk)
        if self._keeping:
            if self.may_be_manifest and entry.size - len(chunk) < _WINDOW_BYTES and sniff(entry) is Sniffed.OTHER:
                self.may_be_manifest = False
                self._body = _Body.FORWARDED if self._forwards(entry) else _Body.GATHERED
            # A manifest is read even where it may not be stored.
            if not ((self.storable or self.may_be_manifest) and self._owner.store.reserve(entry, entry.size)):
                self._stream(entry)
                return
        # The last bytes wait for on_end, so that the cache has learnt from a response before any client has it all.
        if self._body is _Body.STREAMED or (self._body is _Body.FORWARDED and entry.size != entry.length):
            self._flow(entry)
            self.reader_moved()

    def lost(self, size_bytes: int) -> None:
        """Bytes have crossed the network in vain."""
        self.size_bytes += size_bytes

    def reader_moved(self) -> None:
        entry = self.entry
        if self._keeping or self.over or not entry:
            return
        if not self.readers:
            # Not at once: the last reader may have left with the last byte, and the connection can serve again.
            self._owner.clock.call_later(0, self.cancel)
            return
        slowest = min(answer.position for answer in self.readers)
        entry.forget_before(slowest)
        if entry.size - slowest > _WINDOW_BYTES:
            self._transfer.pause()
        else:
            self._transfer.resume()

    def leave(self, answer: Answer) -> None:
        self.readers.remove(answer)
        self.served |= answer.written
        if not self._keeping:
            self.reader_moved()
        elif not (self.over or self.readers or answer.written):
            self._owner.clock.call_later(_LINGER_S, self.cancel_if_unwanted)

    def cancel_if_unwanted(self) -> None:
        if not self.readers and not self.wanted_by:
            self.cancel()

    def cancel(self) -> None:
        if not self.over:
            self.over = True
            self.lost(self._transfer.cancel())
            self._end(complete=False)

    def _abort(self, failure: Failure) -> None:
        self._transfer.cancel()
        self.on_error(failure)

    def on_end(self) -> None:
        entry = self.entry
        assert entry
        entry.complete = self.over = True
        telling = self._keeping and self._held is _Held.NEVER and not self.nearby
        self._owner.backhaul.stopped(self.number, self.size_bytes if telling else None)
        self._owner.unlist(self)
        if self._keeping:
            entry.seal()
            self._owner.landed(self, entry)
            if entry.site:
                self._turn_away([each for each in self.readers if not self._admits(each, entry)])
        self._flow(entry)
        self._end(complete=True)

    def on_error(self, failure: Failure) -> None:
        self.failure = failure
        readers, self.readers = self.readers, []
        for answer in readers:
            answer.source = None
        self._end(complete=False)
        for answer in readers:
            self._owner.failed(answer, failure)

    def _end(self, complete: bool) -> None:
        self.over = True
        self._owner.backhaul.stopped(self.number)
        self._owner.unlist(self)
        self._owner.ended(self, complete)
        if self.entry:
            self._owner.store.release(self.entry)
        self._leader = None
        # The transfer refers back to this flight; without the cycle a body is freed as soon as it is dropped.
        del self._transfer
