"""The titles that the cache has learnt from passing manifests, within a limit on their memory."""

import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from cache_node.entry import Entry, Key
from cache_node.knowledge.finder import Finder
from cache_node.knowledge.titles import KnownTitle, Ladder, Place
from cache_node.manifests.sniffing import text_of
from dashcore.errors import InputError
from dashcore.http.urls import plain_path
from dashcore.manifest import Location, Manifest, Representation, parse_manifest
from dashcore.manifest.model import Period
from dashcore.manifest.playlist import playlist_of
from dashcore.manifest.window import Restarted, Window

__all__ = ["Catalog", "KnownTitle", "Ladder", "Place"]

CATALOG_BYTES = 32_000_000
_BYTES_PER_MANIFEST_BYTE = 8
_BYTES_PER_RUNG = 2000
_BYTES_PER_INDEXED_SEGMENT = 400


class ManifestLifetime(NamedTuple):
    """What the catalog makes of a manifest."""

    max_s: float = math.inf
    """The longest that it may be kept. That of a live one is half the time from one change to the next."""

    @property
    def static(self) -> bool:
        return self.max_s == math.inf


def prelude_paths(title: KnownTitle) -> set[str]:
    """Returns the plain paths of a title's init segments, indexes and media playlists."""
    return {plain_path(key.target) for ladder, rung in _rungs(title) for key in ladder.preludes(rung)}


class Catalog:
    """Knows titles, and finds the place of a request among them."""

    def __init__(
        self,
        forgotten: Callable[[KnownTitle], None],
        limited: bool = True,
        origin_s: Callable[[], float] = lambda: math.inf,
        restarted: Callable[[KnownTitle], None] = lambda title: None,
    ) -> None:
        """`restarted` is called before a title is forgotten whose names now stand for other content."""
        self._limited, self._origin_s = limited, origin_s
        self._forgotten, self._restarted = forgotten, restarted
        self._titles: OrderedDict[bytes, KnownTitle] = OrderedDict()
        self._digests: dict[KnownTitle, bytes] = {}
        self._clocks: dict[KnownTitle, set[str]] = {}
        self._weight_bytes = 0
        self.finder = Finder()
        self.locate = self.finder.locate

    def __len__(self) -> int:
        return len(self._titles)

    def tells_time(self, key: Key) -> bool:
        return any(plain_path(key.target) in paths for paths in self._clocks.values())

    def titles_at(self, target: str) -> list[KnownTitle]:
        """Returns the titles whose manifest has this path, whatever its query."""
        return [title for title in self._titles.values() if plain_path(title.target) == plain_path(target)]

    def learn(self, entry: Entry, site: str) -> ManifestLifetime | None:
        """None for a manifest that cannot be read."""
        text, place = text_of(entry), self.locate(entry.key)
        try:
            if place and place.is_playlist:
                return self._learn_playlist(place, text.replace(site.encode(), place.ladder.title.site.encode()), entry)
            return self._learn_title(text, entry.key.target, site)
        except Restarted:
            # What was known of the old stream is forgotten by now, so this does not happen twice.
            return self.learn(entry, site)
        except InputError:
            return None

    def _learn_title(self, text: bytes, target: str, site: str) -> ManifestLifetime:
        # Manifests that differ only in their own query, such as a viewer's token, are one title.
        # That is not so if they hand the query on to their segments.
        name = target if b"UrlQueryInfo" in text else target.partition("?")[0]
        if (digest := _digest(name, text)) in self._titles:
            self._titles.move_to_end(digest)
            return ManifestLifetime()
        manifest = parse_manifest(text, site + target, live=True)
        if manifest.is_live:
            # One stream has many manifests. Viewers who are given different folders for it have a title each.
            digests = [_digest(name, _folder(each).encode()) for each in manifest.periods]
            digest, known = digests[-1], [each for each in digests if each in self._titles]
            if known:
                self._titles[digest] = self._titles.pop(known[-1])
        title = self._titles.get(digest) or KnownTitle(target, site, self._origin_s)
        self._titles[digest], self._digests[title] = title, digest
        try:
            self._update(title, manifest)
        except InputError as error:
            self._drop(title, isinstance(error, Restarted))
            raise
        weight_bytes = _BYTES_PER_MANIFEST_BYTE * len(text) + _BYTES_PER_RUNG * len(_rungs(title)) + 20_000
        self._grow(title, weight_bytes - title.weight_bytes)
        return _lifetime_of(title, manifest.representations)

    def _update(self, title: KnownTitle, manifest: Manifest) -> None:
        """Ladders that go on stay the same objects, as sessions hold them."""
        if title.live and manifest.live and title.live.start_s != manifest.live.start_s:
            raise Restarted("its availabilityStartTime changed")
        self._unfile(title)
        known, title.live = {ladder.name: ladder for ladder in title.ladders}, manifest.live
        periods = [
            [Ladder(title, rungs, period.start_s) for kind in ("video", "audio") for rungs in period.ladders(kind)]
            for period in manifest.periods
        ]
        for ladders in periods:
            ladders[:] = [_continued(known.pop(each.name), each) if each.name in known else each for each in ladders]
        for earlier, later in pairwise(periods):
            for ladder in earlier:
                ladder.following = next((each for each in later if each.kind == ladder.kind), None)
        title.ladders = [ladder for ladders in periods for ladder in ladders]
        for ladder, rung in _rungs(title):
            self.finder.file(ladder, rung)
        if manifest.live:
            keys = (title.key(Location(url)) for kind, url in manifest.live.clocks if kind.startswith("http"))
            self._clocks[title] = {plain_path(key.target) for key in keys if key}

    def _learn_playlist(self, place: Place, text: bytes, entry: Entry) -> ManifestLifetime:
        ladder, title = place.ladder, place.ladder.title
        each = ladder.rungs[place.rung]
        if ladder.playlists.get(place.rung) != (digest := _digest("", text)):
            more_bytes = _BYTES_PER_MANIFEST_BYTE * len(text) * (each.segments is None)
            others = [other for other in ladder.rungs if other.is_live and other.segments and other is not each]
            try:
                each.read_index(text, title.site + entry.key.target, max(others, key=_length, default=None))
            except Restarted:
                self._begin_again(title)
                raise
            ladder.playlists[place.rung] = digest
            self._indexed(ladder, place.rung, more_bytes)
        return _lifetime_of(title, [each])

    def _begin_again(self, title: KnownTitle) -> None:
        """Its ladders stay, as players do not load the multivariant playlist again."""
        self._restarted(title)
        self._forgotten(title)
        self._unfile(title)
        for each in (each for ladder in title.ladders for each in ladder.rungs):
            each.segments = each.init = None
        title.ladders = [Ladder(title, ladder.rungs) for ladder in title.ladders]
        for ladder, rung in _rungs(title):
            self.finder.file(ladder, rung)

    def learn_index(self, ladder: Ladder, rung: int, data: bytes) -> Key | None:
        """Returns the bytes that are needed next, if the index was not all in these."""
        representation = ladder.rungs[rung]
        if representation.segments is not None or ladder.title not in self._digests:
            return None
        try:
            representation.read_index(data)
            self._indexed(ladder, rung, _BYTES_PER_INDEXED_SEGMENT * (len(representation.segments or ()) + 1))
        except InputError:
            return None
        return ladder.title.key(representation.index) if representation.segments is None else None

    def _indexed(self, ladder: Ladder, rung: int, more_bytes: int) -> None:
        ladder.reread(rung)
        self.finder.file(ladder, rung)
        self._grow(ladder.title, more_bytes)

    def keep(self, title: KnownTitle) -> None:
        """Marks a title as in use, so that others are forgotten before it."""
        self._titles.move_to_end(self._digests[title])

    def _grow(self, title: KnownTitle, more_bytes: int) -> None:
        self.keep(title)
        title.weight_bytes += more_bytes
        self._weight_bytes += more_bytes
        while self._limited and self._weight_bytes > CATALOG_BYTES and len(self._titles) > 1:
            self._drop(next(iter(self._titles.values())))

    def _drop(self, title: KnownTitle, restarted: bool = False) -> None:
        if restarted:
            self._restarted(title)
        del self._titles[self._digests.pop(title)]
        self._clocks.pop(title, None)
        self._weight_bytes -= title.weight_bytes
        self._unfile(title)
        self._forgotten(title)

    def _unfile(self, title: KnownTitle) -> None:
        for ladder, rung in _rungs(title):
            self.finder.unfile(ladder, rung)


def _digest(name: str, text: bytes) -> bytes:
    return hashlib.blake2b(name.encode() + b"\n" + text, digest_size=16).digest()


def _folder(period: Period) -> str:
    return "".join(plain_path(each.base_url).rpartition("/")[0] for each in period.played[:1])


def _rungs(title: KnownTitle) -> list[tuple[Ladder, int]]:
    return [(ladder, rung) for ladder in title.ladders for rung in range(len(ladder.rungs))]


def _length(each: Representation) -> int:
    return len(each.segments or ())


def _continued(ladder: Ladder, newer: Ladder) -> Ladder:
    for old, new in zip(ladder.rungs, newer.rungs, strict=True):
        if isinstance(old.segments, Window) and isinstance(new.segments, Window):
            new.segments = new.segments.after(old.segments)
    ladder.rungs, ladder.inits = newer.rungs, newer.inits
    return ladder


def _lifetime_of(title: KnownTitle, representations: list[Representation]) -> ManifestLifetime:
    spans_s = [] if not title.live else [math.inf if title.live.update_s is None else title.live.update_s]
    for each in representations:
        if each.is_live and each.segments is not None:
            listed = playlist_of(each.segments)
            known_s = each.segments.timeline.duration_s(each.segments.first) if each.segments else 0.0
            spans_s.append(listed.target_s if listed else known_s)
    return ManifestLifetime(min(spans_s, default=math.inf) / 2)
