"""The titles that the cache has learnt from passing manifests, and which of their segments a request is for."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from cache_node.storage.entry import Entry, Key
from dashcore.codings import decoded
from dashcore.errors import InputError
from dashcore.fetch import range_header, split_url
from dashcore.manifest import MAX_MANIFEST_BYTES, LiveManifest, Location, Representation, parse_manifest
from dashcore.ranges import closed_range

CATALOG_BYTES = 32_000_000
_BYTES_PER_MANIFEST_BYTE = 8
_BYTES_PER_RUNG = 2000
_BYTES_PER_INDEXED_SEGMENT = 400
_MEMO_SIZE = 16_384
_MEMO_TARGET = 256


class KnownTitle:
    """A title whose manifest has passed through the cache."""

    def __init__(self, target: str, site: str) -> None:
        self.target = target
        self.site = site
        self.ladders: list[Ladder] = []
        self.weight_bytes = 0

    def key(self, location: Location | None) -> Key | None:
        """None for what lies on another site, which this cache never fetches."""
        if location is None:
            return None
        site, target = split_url(location.url)
        return Key(target, range_header(location.byte_range)) if site == self.site else None


class Ladder:
    """The rungs that a player may switch among in one period."""

    def __init__(self, title: KnownTitle, rungs: list[Representation]) -> None:
        self.title = title
        self.rungs = rungs
        self.kind = rungs[0].kind
        self.bitrates_bps = [each.bandwidth for each in rungs]
        self.inits = [title.key(each.init) for each in rungs]
        self.preludes: set[Key] = set()
        """Its init segments, and each part of a file in which an index was looked for."""
        self.following: Ladder | None = None
        self.indexes_asked = False
        self.matchable: bool | None = None
        """Whether the response policy can serve this ladder; None until it has been asked."""
        self._keys: dict[tuple[int, int], Key | None] = {}

    @cached_property
    def segment_s(self) -> float:
        """The longest of the first few. Asked for only once some rung's segments are known."""
        segments = next(each.segments for each in self.rungs if each.segments)
        return max(segments.timeline.duration_s(index) for index in range(min(len(segments), 3)))

    def key(self, index: int, rung: int) -> Key | None:
        if (index, rung) not in self._keys:
            segments = self.rungs[rung].segments
            if segments is None or not 0 <= index < len(segments):
                return None
            if len(self._keys) >= 4 * len(self.rungs) + 64:
                self._keys.clear()
            self._keys[index, rung] = self.title.key(segments[index])
        return self._keys[index, rung]


class Place(NamedTuple):
    """Where in a title a requested object belongs."""

    ladder: Ladder
    rung: int
    position: int | None
    """The segment's index; None for an init segment or a sidx box."""


def may_be_manifest(entry: Entry) -> bool:
    """Judged by the first bytes alone."""
    if entry.status != 200 or not entry.size:
        return False
    start = bytes(entry.read(0, 64))
    packed = start.startswith(b"\x1f\x8b") or entry.headers.get("content-encoding", "").lower() == "deflate"
    return packed or start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def _text_of(entry: Entry) -> bytes:
    try:
        return decoded(entry.body(), entry.headers.get("content-encoding", ""), MAX_MANIFEST_BYTES)
    except InputError:
        return b""


def _folders(target: str) -> Iterator[str]:
    """From the deepest to the root."""
    path = target.partition("?")[0]
    while path:
        path = path.rpartition("/")[0]
        yield path


class Catalog:
    """Finds the place of a request among the known titles."""

    def __init__(self, forgotten: Callable[[KnownTitle], None], limited: bool = True) -> None:
        self._limited = limited
        self._forgotten = forgotten
        self._titles: OrderedDict[bytes, KnownTitle] = OrderedDict()
        self._digests: dict[KnownTitle, bytes] = {}
        self._by_folder: dict[str, list[tuple[Ladder, int]]] = {}
        self._preludes: dict[Key, Place] = {}
        self._memo: dict[Key, Place | None] = {}
        self._weight_bytes = 0

    def __len__(self) -> int:
        return len(self._titles)

    def learn(self, entry: Entry, host: str) -> bool | None:
        """True for a static manifest, False for a live one, None for anything else."""
        text, site = _text_of(entry), f"http://{host}"
        if b"MPD" not in text[:8192].replace(b"\0", b""):
            return None
        # Manifests that differ only in their own query, such as a viewer's token, are one title.
        # That is not so if they hand the query on to their segments.
        name = entry.key.target if b"UrlQueryInfo" in text else entry.key.target.partition("?")[0]
        digest = hashlib.blake2b(name.encode() + b"\n" + text, digest_size=16).digest()
        if digest in self._titles:
            self._titles.move_to_end(digest)
            return True
        try:
            manifest = parse_manifest(text, site + entry.key.target)
            title = KnownTitle(entry.key.target, site)
            previous: list[Ladder] = []
            for period in manifest.periods:
                ladders = [Ladder(title, rungs) for kind in ("video", "audio") for rungs in period.ladders(kind)]
                for ladder in previous:
                    ladder.following = next((each for each in ladders if each.kind == ladder.kind), None)
                title.ladders += ladders
                previous = ladders
            filings = list(self._filings(title))
        except LiveManifest:
            return False
        except InputError:
            return None
        self._titles[digest], self._digests[title] = title, digest
        for folder, ladder, rung in filings:
            self._by_folder.setdefault(folder, []).append((ladder, rung))
        for ladder in title.ladders:
            for rung in range(len(ladder.rungs)):
                self._note_preludes(ladder, rung)
        self._grow(title, _BYTES_PER_MANIFEST_BYTE * len(text) + _BYTES_PER_RUNG * len(filings) + 20_000)
        return True

    def learn_index(self, ladder: Ladder, rung: int, data: bytes) -> Key | None:
        """Returns the bytes that are needed next, if the index was not all in these."""
        representation = ladder.rungs[rung]
        if representation.segments is not None or ladder.title not in self._digests:
            return None
        try:
            representation.read_index(data)
        except InputError:
            return None
        self._note_preludes(ladder, rung)
        self._grow(ladder.title, _BYTES_PER_INDEXED_SEGMENT * (len(representation.segments or ()) + 1))
        return ladder.title.key(representation.index) if representation.segments is None else None

    def unindexed(self, key: Key) -> Ladder | None:
        """The ladder of a file whose index has not been asked for. Other players look for it in their own ways."""
        for ladder, rung in self._by_folder.get(next(_folders(key.target), ""), ()):
            each = ladder.rungs[rung]
            if each.whole and not ladder.indexes_asked and each.file_url == ladder.title.site + key.target:
                return ladder
        return None

    def keep(self, title: KnownTitle) -> None:
        """Marks a title as in use, so that others are forgotten before it."""
        self._titles.move_to_end(self._digests[title])

    def _filings(self, title: KnownTitle) -> Iterator[tuple[str, Ladder, int]]:
        for ladder in title.ladders:
            for rung, each in enumerate(ladder.rungs):
                prefix = each.base_url if each.segments is None else each.segments.prefix
                if prefix.startswith(title.site + "/"):
                    yield next(_folders(prefix[len(title.site) :])), ladder, rung

    def _note_preludes(self, ladder: Ladder, rung: int) -> None:
        each = ladder.rungs[rung]
        ladder.inits[rung] = ladder.title.key(each.init)
        for key in filter(None, [ladder.inits[rung], ladder.title.key(each.index)]):
            self._preludes[key] = Place(ladder, rung, None)
            ladder.preludes.add(key)

    def _grow(self, title: KnownTitle, more_bytes: int) -> None:
        self._memo.clear()
        self.keep(title)
        title.weight_bytes += more_bytes
        self._weight_bytes += more_bytes
        while self._limited and self._weight_bytes > CATALOG_BYTES and len(self._titles) > 1:
            _, oldest = self._titles.popitem(last=False)
            del self._digests[oldest]
            self._weight_bytes -= oldest.weight_bytes
            for folder, ladder, rung in self._filings(oldest):
                filed = [each for each in self._by_folder.pop(folder, []) if each != (ladder, rung)]
                if filed:
                    self._by_folder[folder] = filed
            for ladder in oldest.ladders:
                for key in ladder.preludes:
                    if key in self._preludes and self._preludes[key].ladder is ladder:
                        del self._preludes[key]
            self._forgotten(oldest)

    def locate(self, key: Key) -> Place | None:
        if key in self._memo:
            return self._memo[key]
        place = self._preludes.get(key) or self._search(key)
        if len(self._memo) >= _MEMO_SIZE:
            self._memo.clear()
        if len(key.target) + len(key.range) <= _MEMO_TARGET:
            self._memo[key] = place
        return place

    def _search(self, key: Key) -> Place | None:
        byte_range = closed_range(key.range)
        if key.range and not byte_range:
            return None
        for folder in _folders(key.target):
            for ladder, rung in reversed(self._by_folder.get(folder, ())):
                segments = ladder.rungs[rung].segments
                if segments is not None:
                    index = segments.find(Location(ladder.title.site + key.target, byte_range))
                    if index is not None:
                        return Place(ladder, rung, index)
        return None
