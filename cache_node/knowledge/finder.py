"""Finds which object of the known titles a request is for, however the player has spelled its URL."""

from collections.abc import Iterator

from cache_node.entry import Key
from cache_node.knowledge.titles import KnownTitle, Ladder, Place
from dashcore.http.ranges import closed_range
from dashcore.http.urls import Meaning, Respelling, meaning_of, plain_path
from dashcore.manifest import Location, Segments

_MEMO_SIZE = 16_384
_MEMO_TARGET = 256
_REDIRECT_BYTES, _BYTES_PER_REDIRECT = 4_000_000, 500


def _folders(target: str) -> Iterator[str]:
    """From the deepest to the root."""
    path = plain_path(target)
    while path:
        path = path.rpartition("/")[0]
        yield path


class Finder:
    """An index of titles' objects."""

    def __init__(self) -> None:
        self._by_folder: dict[str, dict[tuple[Ladder, int], None]] = {}
        self._preludes: dict[tuple[str, str], dict[Place, None]] = {}
        self._filed: dict[tuple[Ladder, int], tuple[str | None, set[Place]]] = {}
        self._idle: dict[KnownTitle, frozenset[str] | None] = {}
        self._memo: dict[Key, Place | None] = {}
        self.moved_to: dict[Key, Key] = {}
        """Objects that the origin redirects to another of its own URLs."""
        self.moved_from: dict[Key, Key] = {}
        self._moved_bytes = 0

    def file(self, ladder: Ladder, rung: int) -> None:
        """Anew, if it was filed before. Each part of a file in which an index was looked for stays known."""
        each, site = ladder.rungs[rung], ladder.title.site
        preludes = {place for place in self.unfile(ladder, rung) if place.named.range}
        preludes |= {Place(ladder, rung, None, key) for key in ladder.preludes(rung)}
        prefix = each.segments.prefix if each.segments else each.base_url
        folder = next(_folders(prefix[len(site) :])) if prefix.startswith(site + "/") else None
        self._filed[ladder, rung] = folder, preludes
        if folder is not None:
            self._by_folder.setdefault(folder, {})[ladder, rung] = None
        for place in sorted(preludes, key=lambda place: place.named):
            self._preludes.setdefault((plain_path(place.named.target), place.named.range), {})[place] = None

    def unfile(self, ladder: Ladder, rung: int) -> set[Place]:
        self._memo.clear()
        self._idle.pop(ladder.title, None)
        folder, preludes = self._filed.pop((ladder, rung), (None, set()))
        if folder is not None:
            del self._by_folder[folder][ladder, rung]
            if not self._by_folder[folder]:
                del self._by_folder[folder]
        for place in preludes:
            name = plain_path(place.named.target), place.named.range
            del self._preludes[name][place]
            if not self._preludes[name]:
                del self._preludes[name]
        return preludes

    def redirected(self, key: Key, to: Key) -> None:
        self._moved_bytes += len(key.target) + len(to.target) + _BYTES_PER_REDIRECT
        if self._moved_bytes > _REDIRECT_BYTES:
            self._moved_bytes = 0
            self.moved_to.clear()
            self.moved_from.clear()
        first = self.moved_from[to] = self.moved_from.get(key, key)
        self.moved_to[first] = to
        self._memo.pop(to, None)

    def unindexed(self, key: Key) -> Place | None:
        """A file whose index has not been asked for. Other players look for it in their own ways."""
        for ladder, rung in self._by_folder.get(next(_folders(key.target), ""), ()):
            each = ladder.rungs[rung]
            named = ladder.title.key(Location(each.file_url)) if each.whole and not ladder.indexes_asked else None
            if named and plain_path(named.target) == plain_path(key.target):
                return Place(ladder, rung, None, named)
        return None

    def is_among_live(self, key: Key) -> bool:
        """Whether it lies where a live stream's segments do, and so may be one that is yet to come."""
        return any(ladder.rungs[rung].is_live for ladder, rung, _ in self._rungs(key))

    def locate(self, key: Key) -> Place | None:
        if key in self._memo:
            return self._memo[key]
        first = self.moved_from.get(key, key)
        place = self._exactly(first) or self._loosely(first)
        if len(self._memo) >= _MEMO_SIZE:
            self._memo.clear()
        if len(key.target) + len(key.range) <= _MEMO_TARGET:
            self._memo[key] = place
        return place

    def respelling(self, key: Key, place: Place) -> Respelling | None:
        """Returns how a request's URL differs from the one in the manifest, as by a token, or None if it does not."""
        if place.named == key:
            return None
        asked = self.moved_from.get(key, key)
        if place.named == asked:
            return None
        return Respelling(place.named.target, asked.target)

    def _rungs(self, key: Key) -> Iterator[tuple[Ladder, int, Segments]]:
        """Those that may have it, the latest first."""
        if not key.range or closed_range(key.range):
            for folder in _folders(key.target):
                for ladder, rung in reversed(self._by_folder.get(folder, {})):
                    if (segments := ladder.rungs[rung].segments) is not None:
                        yield ladder, rung, segments

    def _exactly(self, key: Key) -> Place | None:
        for place in reversed(self._preludes.get((plain_path(key.target), key.range), {})):
            if place.named == key:
                return place
        byte_range = closed_range(key.range) if key.range else None
        for ladder, rung, segments in self._rungs(key):
            if (index := segments.find(Location(ladder.title.site + key.target, byte_range))) is not None:
                return Place(ladder, rung, index, key)
        return None

    def _near(self, key: Key, asked: Meaning) -> Iterator[Place]:
        yield from reversed(self._preludes.get((asked.path, key.range), {}))
        for ladder, rung, segments in self._rungs(key):
            meaning = asked._replace(path=plain_path(ladder.title.site) + asked.path)
            for index in segments.near(meaning, closed_range(key.range)):
                if named := ladder.title.key(segments[index]):
                    yield Place(ladder, rung, index, named)

    def _loosely(self, key: Key) -> Place | None:
        """Of the objects with this path, that of whose arguments the request lacks fewest, and none that matters."""
        asked = meaning_of(key.target)
        best: tuple[int, Place] | None = None
        for place in self._near(key, asked):
            if not (lacking := meaning_of(place.named.target).arguments - asked.arguments):
                return place
            if (title := place.ladder.title) not in self._idle:
                self._idle[title] = title.idle_arguments()
            idle = self._idle[title]
            if (idle is None or lacking <= idle) and (not best or len(lacking) < best[0]):
                best = len(lacking), place
        return best[1] if best else None
