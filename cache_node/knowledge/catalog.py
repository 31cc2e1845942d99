"""The titles that the cache has learnt from passing manifests, within a limit on their memory."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable

from cache_node.http.sniffing import text_of
from cache_node.knowledge.finder import Finder
from cache_node.knowledge.titles import KnownTitle, Ladder, Place
from cache_node.storage.entry import Entry, Key
from dashcore.errors import InputError
from dashcore.manifest import LiveManifest, parse_manifest

__all__ = ["Catalog", "KnownTitle", "Ladder", "Place"]

CATALOG_BYTES = 32_000_000
_BYTES_PER_MANIFEST_BYTE = 8
_BYTES_PER_RUNG = 2000
_BYTES_PER_INDEXED_SEGMENT = 400


class Catalog:
    """Knows titles, and finds the place of a request among them."""

    def __init__(self, forgotten: Callable[[KnownTitle], None], limited: bool = True) -> None:
        self._limited = limited
        self._forgotten = forgotten
        self._titles: OrderedDict[bytes, KnownTitle] = OrderedDict()
        self._digests: dict[KnownTitle, bytes] = {}
        self._weight_bytes = 0
        self.finder = Finder()
        self.locate = self.finder.locate

    def __len__(self) -> int:
        return len(self._titles)

    def learn(self, entry: Entry, site: str) -> bool | None:
        """True for a static manifest, False for a live one, None for one that cannot be read."""
        text = text_of(entry)
        # Manifests that differ only in their own query, such as a viewer's token, are one title.
        # That is not so if they hand the query on to their segments.
        name = entry.key.target if b"UrlQueryInfo" in text else entry.key.target.partition("?")[0]
        digest = hashlib.blake2b(name.encode() + b"\n" + text, digest_size=16).digest()
        if digest in self._titles:
            self._titles.move_to_end(digest)
            return True
        title = KnownTitle(entry.key.target, site)
        try:
            previous: list[Ladder] = []
            for period in parse_manifest(text, site + entry.key.target).periods:
                ladders = [Ladder(title, rungs) for kind in ("video", "audio") for rungs in period.ladders(kind)]
                for ladder in previous:
                    ladder.following = next((each for each in ladders if each.kind == ladder.kind), None)
                title.ladders += ladders
                previous = ladders
            for ladder, rung in _rungs(title):
                self.finder.file(ladder, rung)
        except LiveManifest:
            return False
        except InputError:
            self._unfile(title)
            return None
        self._titles[digest], self._digests[title] = title, digest
        self._grow(title, _BYTES_PER_MANIFEST_BYTE * len(text) + _BYTES_PER_RUNG * len(_rungs(title)) + 20_000)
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
        ladder.inits[rung] = ladder.title.key(representation.init)
        self.finder.file(ladder, rung)
        self._grow(ladder.title, _BYTES_PER_INDEXED_SEGMENT * (len(representation.segments or ()) + 1))
        return ladder.title.key(representation.index) if representation.segments is None else None

    def keep(self, title: KnownTitle) -> None:
        """Marks a title as in use, so that others are forgotten before it."""
        self._titles.move_to_end(self._digests[title])

    def _grow(self, title: KnownTitle, more_bytes: int) -> None:
        self.keep(title)
        title.weight_bytes += more_bytes
        self._weight_bytes += more_bytes
        while self._limited and self._weight_bytes > CATALOG_BYTES and len(self._titles) > 1:
            self._forget(next(iter(self._titles.values())))

    def _forget(self, title: KnownTitle) -> None:
        del self._titles[self._digests.pop(title)]
        self._weight_bytes -= title.weight_bytes
        self._unfile(title)
        self._forgotten(title)

    def _unfile(self, title: KnownTitle) -> None:
        for ladder, rung in _rungs(title):
            self.finder.unfile(ladder, rung)


def _rungs(title: KnownTitle) -> list[tuple[Ladder, int]]:
    return [(ladder, rung) for ladder in title.ladders for rung in range(len(ladder.rungs))]
