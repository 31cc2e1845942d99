"""The responses that the cache holds, and the account of its memory.

Manifests and init segments take no slot: they live on a small shelf of their own, as does unknown content when the
capacity counts segments. A segment takes its slot when it is whole. Bodies that are in memory but not stored (being
fetched, or evicted while being read) are charged to the margin.

What the process needs beyond the capacity and the margin goes to the interpreter, that shelf, the parsed titles and
manifests, and the sessions. Each of the last three has a limit, from which the bound in docs/proxy.md follows.
"""

import math
from collections.abc import Iterable

from cache_node.admission import Admission
from cache_node.admission.all import AdmitAll
from cache_node.entry import Entry, Key
from cache_node.eviction import Eviction, Item
from cache_node.eviction.lru import Lru
from cache_node.http import semantics
from cache_node.journal import Journal
from cache_node.knowledge.catalog import Place
from dashcore.errors import RunError
from dashcore.fetch import Headers
from dashcore.http import ranges
from dashcore.http.urls import plain_path
from dashcore.units import Amount

# These are our choice.
SHELF_BYTES = 16_000_000
"""The capacity of the shelf for what takes no slot."""
BOOKKEEPING_BYTES = 16_000_000
"""Keys, headers and Python's objects may take this much, and a sixteenth of the capacity besides."""
_ENTRY_BYTES = 2500
"""What Python's objects are taken to need for one entry."""
_MAX_VARIANTS = 8
"""Of one object."""
_USES_TO_COMPACT = 3
"""At this use, a body is joined into one chunk, as it seems worth the copy."""


def item_of(entry: Entry, place: Place | None, now_s: float, uses: int = 0, prefetched: bool = False) -> Item:
    """Returns the entry as admission and eviction policies see it."""
    item = Item(entry.key, entry.size, now_s, uses, prefetched=prefetched)
    if place and place.position is not None:
        item.title = place.ladder.title.target
        item.index = place.position
        item.rung = place.rung
        item.bitrate_bps = place.ladder.bitrates_bps[place.rung]
        item.kind = place.ladder.kind
    return item


class _Shelf:
    """A part of the store, with its own capacity and eviction policy."""

    def __init__(self, capacity: Amount, eviction: Eviction) -> None:
        self.capacity = capacity
        self.eviction = eviction
        self.entries: dict[Item, tuple[Entry, int]] = {}
        """Each with the bytes of its bookkeeping."""
        self.size_bytes = 0
        self.bookkeeping_bytes = 0

    def fits(self, size_bytes: int) -> bool:
        return (1 if self.capacity.in_segments else size_bytes) <= self.capacity.value

    @property
    def overfull(self) -> bool:
        limit, in_segments = self.capacity
        if in_segments:
            return len(self.entries) > limit
        return self.size_bytes > limit or self.bookkeeping_bytes > BOOKKEEPING_BYTES + limit / 16


class Store:
    """Whole responses, within a capacity."""

    def __init__(
        self, capacity: Amount, eviction: Eviction, margin_bytes: int | None = None, admission: Admission | None = None
    ) -> None:
        self._admission = admission or AdmitAll()
        self.capacity = capacity
        eviction.capacity = capacity
        self._admission.capacity = capacity
        self.evictions = 0
        self.charges_bookkeeping = True
        """If not, any number of small objects fit, as long as their bodies do."""
        self.journal: Journal | None = None
        self.transit_bytes = 0
        """Of the bodies that are in memory but not stored."""
        self._margin_bytes = math.inf if margin_bytes is None else margin_bytes
        self._main = _Shelf(capacity, eviction)
        self._side = _Shelf(Amount(SHELF_BYTES, False), Lru())
        self._index: dict[str, dict[str, list[Entry]]] = {}
        """By target and then by range: the variants, newest first."""
        self._by_path: dict[str, dict[Entry, None]] = {}
        """By plain path, whatever the query."""
        self._places: dict[Entry, tuple[_Shelf, Item]] = {}

    def __len__(self) -> int:
        return len(self._places)

    @property
    def size_bytes(self) -> int:
        return self._main.size_bytes + self._side.size_bytes

    def variants(self, key: Key) -> list[Entry]:
        """Returns the responses that are stored under a key, whichever requests they suit."""
        parts = self._index.get(key.target)
        return (parts and parts.get(key.range)) or []

    def find(self, key: Key, request: Headers) -> Entry | None:
        """Returns a stored response that suits the request, fresh or not. A whole one serves for any range."""
        parts = self._index.get(key.target)
        if parts:
            for name in ("", key.range) if key.range else ("",):
                for entry in parts.get(name, ()):
                    if entry.suits(request):
                        return entry
        return None

    def find_around(self, key: Key, request: Headers) -> Entry | None:
        """Returns a stored part that holds all of the range asked for."""
        for variants in self._index.get(key.target, {}).values():
            for entry in variants:
                if entry.status == 206 and ranges.within(key.range, entry.headers) and entry.suits(request):
                    return entry
        return None

    def latest_part(self, target: str, request: Headers) -> Entry | None:
        """Returns the part of an object, or the whole, that was stored last, if it suits the request."""
        variants = next(reversed(self._index.get(target, {}).values()), None)
        return variants[0] if variants and variants[0].suits(request) else None

    def items(self) -> Iterable[Item]:
        """Returns all that takes a slot, as the policies see it."""
        return self._main.entries.keys()

    def paths(self) -> Iterable[str]:
        """Returns the plain paths under which anything is stored."""
        return self._by_path.keys()

    def at_path(self, path: str) -> Iterable[Entry]:
        """Returns all that is stored under a plain path, whatever its query, range and variant."""
        return self._by_path.get(path, {}).keys()

    def touch(self, entry: Entry, now_s: float) -> None:
        """Notes that an entry has answered a request."""
        if place := self._places.get(entry):
            shelf, item = place
            item.uses += 1
            item.used_s = now_s
            if item.uses == _USES_TO_COMPACT:
                entry.compact()
            shelf.eviction.used(item)

    def add(self, entry: Entry, item: Item, request: Headers, takes_slot: bool, admitted: bool = False) -> None:
        """Stores a whole response if the policies let it in, and evicts until all fits.

        `request` is the one that it answered. With `admitted`, the policies are not asked whether it may enter.
        """
        shelf = self._main if takes_slot else self._side
        self._remove_superseded(entry, request)
        refusal = ""
        if not shelf.fits(entry.size):
            refusal = "it is larger than the store"
        elif takes_slot and not admitted:
            refusal = self._refusal(item)
        if self.journal:
            self.journal.note("not stored" if refusal else "stored", entry.key, refusal, fetch=entry.unused_prefetch)
        if refusal:
            return

        entry.stored = True
        self._unreserve(entry)
        parts = self._index.setdefault(entry.key.target, {})
        parts.setdefault(entry.key.range, []).insert(0, entry)
        self._by_path.setdefault(plain_path(entry.key.target), {})[entry] = None
        self._places[entry] = shelf, item
        bookkeeping_bytes = _ENTRY_BYTES + entry.text_bytes if self.charges_bookkeeping else 0
        shelf.entries[item] = entry, bookkeeping_bytes
        shelf.size_bytes += entry.size
        shelf.bookkeeping_bytes += bookkeeping_bytes
        shelf.eviction.added(item)

        while shelf.overfull:
            victim = shelf.eviction.victim()
            if victim not in shelf.entries:
                raise RunError(f"{type(shelf.eviction).__name__}.victim() gave {victim!r}, which is not a stored item")
            evicted, _ = shelf.entries[victim]
            self._evict(evicted, f"to make room, after {victim.uses} uses" if self.journal else "")
            self.evictions += 1

    def _remove_superseded(self, entry: Entry, request: Headers) -> None:
        """Removes what a new response replaces: an older version, the same variant, or the oldest of too many."""
        # One version of an object at a time. Its parts all came in order, so the latest stands for the others.
        latest = self.latest_part(entry.key.target, request)
        if latest and not semantics.same_version(latest.headers, entry.headers):
            self.invalidate(entry.key.target)
        variants = self.variants(entry.key)
        replaced = [variant for variant in variants if variant.suits(request)]
        for variant in replaced or variants[_MAX_VARIANTS - 1 :]:
            self.remove(variant)

    def _refusal(self, item: Item) -> str:
        """Returns why the policies keep an item out, or "" if they let it in."""
        verdict = self._admission.admit(item)
        if verdict is None:
            raise RunError(f"{type(self._admission).__name__}.admit() must return True or False, not None")
        if not verdict:
            return "the admission policy turned it away"
        if not self._main.eviction.accepts(item):
            return "it is too large for the eviction policy"
        return ""

    def _evict(self, entry: Entry, reason: str) -> None:
        if self.journal:
            self.journal.note("evicted", entry.key, reason, fetch=entry.unused_prefetch)
        self.remove(entry)

    def remove(self, entry: Entry) -> None:
        """Removes an entry if it is stored. While anyone still reads it, its body is charged to the margin."""
        if not entry.stored:
            return
        entry.stored = False
        shelf, item = self._places.pop(entry)
        shelf.size_bytes -= entry.size
        _, bookkeeping_bytes = shelf.entries.pop(item)
        shelf.bookkeeping_bytes -= bookkeeping_bytes
        shelf.eviction.removed(item)
        parts = self._index[entry.key.target]
        parts[entry.key.range].remove(entry)
        if not parts[entry.key.range]:
            del parts[entry.key.range]
        if not parts:
            del self._index[entry.key.target]
        path = plain_path(entry.key.target)
        del self._by_path[path][entry]
        if not self._by_path[path]:
            del self._by_path[path]
        if entry.readers:
            entry.reserved_bytes = entry.size
            self.transit_bytes += entry.size

    def invalidate(self, target: str) -> None:
        """Removes all parts and variants of an object."""
        for entry in [entry for variants in self._index.get(target, {}).values() for entry in variants]:
            self.remove(entry)

    def of_title(self, title: str, others: set[str]) -> list[Entry]:
        """Returns a title's segments, and the objects whose plain paths are among `others`."""
        places = self._places.items()
        return [entry for entry, (_, item) in places if item.title == title or plain_path(entry.key.target) in others]

    def review(self) -> None:
        """Drops what the admission policy no longer wants."""
        for item, (entry, _) in list(self._main.entries.items()):
            if not self._admission.keep(item):
                self._evict(entry, "the admission policy no longer keeps it")

    def flush(self) -> None:
        """Evicts all that takes a slot."""
        for entry, _ in list(self._main.entries.values()):
            self._evict(entry, "a new session empties the store")

    def clear(self) -> None:
        """Evicts everything, manifests and init segments too."""
        for entry in list(self._places):
            self._evict(entry, "the cache was flushed")

    def reserve(self, entry: Entry, size_bytes: int) -> bool:
        """Asks to hold this much of an arriving body. Half the margin is the most, as compacting copies it once."""
        more = size_bytes - entry.reserved_bytes
        if more > 0:
            if size_bytes > self._margin_bytes / 2 or self.transit_bytes + more > self._margin_bytes:
                return False
            entry.reserved_bytes = size_bytes
            self.transit_bytes += more
        return True

    def release(self, entry: Entry) -> None:
        """Notes that one of the entry's readers, or its fetch, is done with it."""
        entry.readers -= 1
        if entry.reserved_bytes and not entry.readers:
            self._unreserve(entry)

    def _unreserve(self, entry: Entry) -> None:
        self.transit_bytes -= entry.reserved_bytes
        entry.reserved_bytes = 0
