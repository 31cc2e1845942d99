"""A manifest, in document order, with inheritance and base URLs already resolved."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from dashcore.errors import InputError, RunError
from dashcore.manifest.live import Live
from dashcore.manifest.segments import Location, Segments, with_query
from dashcore.manifest.sidx import LOOK_BYTES, MAX_INDEX_BYTES, find_sidx, parse_sidx
from dashcore.manifest.window import Window

_MAX_LOOKS = 16


class Format(NamedTuple):
    """How a representation is encoded, in the manifest's own words. What it does not state is empty."""

    codecs: str = ""
    width: str = ""
    height: str = ""
    frame_rate: str = ""


_UNSTATED = Format()


@dataclass(eq=False)
class Representation:
    """One encoding of a track, and so one rung."""

    id: str
    kind: str
    """video, audio, text, image or other."""
    bandwidth: int
    base_url: str
    init: Location | None
    segments: Segments | None
    """None for as long as there are bytes at `index` to be given to `read_index`."""
    index: Location | None = None
    playable: bool = True
    """False for trick play, and whatever else carries an essential property that we do not know."""
    query: str = ""
    """To be added to each of its URLs."""
    whole: Segments | None = None
    """Where the manifest does not say where the index is: the file as one segment, in case it has none."""
    bare: bool = False
    """The manifest names only a file. That is one segment, unless the file turns out to have an index."""
    fault: str = ""
    """Why it could not be read. That is an error only in a ladder that is played."""
    format: Format = _UNSTATED
    _looks: int = 0
    index_limit_bytes: ClassVar[int] = MAX_INDEX_BYTES
    has_playlist: ClassVar[bool] = False
    """Whether its index is an HLS playlist."""

    @property
    def is_live(self) -> bool:
        return isinstance(self.segments, Window)

    @property
    def inits(self) -> list[Location]:
        return (self.segments.inits if self.segments else []) or ([self.init] if self.init else [])

    def init_of(self, index: int) -> Location | None:
        return self.segments.init_of(index) if self.has_playlist and self.segments else self.init

    @property
    def stated_segments(self) -> Segments | None:
        """As far as the manifest alone tells."""
        return self.whole if self.bare and self.segments is None else self.segments

    @property
    def file_url(self) -> str:
        return with_query(self.base_url, self.query)

    def read_index(self, data: bytes, url: str = "", beside: "Representation | None" = None) -> None:
        """Either sets `segments`, or moves `index` on to the bytes that are needed next. The rest is for playlists."""
        assert self.index
        offset = self.index.byte_range[0] if self.index.byte_range else 0
        if self.whole is None:
            self.segments = parse_sidx(data, offset if self.index.url == self.file_url else None, self.file_url)
            return
        found, self._looks = find_sidx(data, offset), self._looks + 1
        if not found:
            self.segments = self.whole
            return
        start, size = found
        if size and start + size <= offset + len(data):
            segments = parse_sidx(data[start - offset :], start, self.file_url)
            if segments.duration_s < self.whole.duration_s / 2:
                raise InputError("its first sidx box lists only a part of the file; package it with a single index")
            self.segments = segments
            self.init = self.init or (Location(self.file_url, (0, start - 1)) if start else None)
        elif self._looks >= _MAX_LOOKS or (size or 0) > MAX_INDEX_BYTES:
            raise InputError("no whole sidx box is near the start of its file; give the SegmentBase an indexRange")
        else:
            self.index = Location(self.file_url, (start, start + (size or LOOK_BYTES) - 1))


def formats_of(ladder: list[Representation]) -> list[Format] | None:
    formats = [each.format for each in ladder]
    return formats if any(map(any, formats)) else None


@dataclass(frozen=True)
class AdaptationSet:
    """Representations that a manifest offers as alternatives."""

    representations: list[Representation]
    main: bool = False
    ladder_number: int = 0
    """Sets of one period with the same number make up one ladder."""


@dataclass(frozen=True)
class Period:
    """A stretch of a title with its own representations."""

    duration_s: float | None
    sets: list[AdaptationSet]
    start_s: float = 0.0
    """In a live stream: the time of day at which it starts."""

    @property
    def representations(self) -> list[Representation]:
        return [each for adaptation_set in self.sets for each in adaptation_set.representations]

    def _ladders(self, kind: str) -> list[list[Representation]]:
        found: defaultdict[int, list[Representation]] = defaultdict(list)
        for parent in sorted(self.sets, key=lambda each: not each.main):
            found[parent.ladder_number] += [
                each for each in parent.representations if each.kind == kind and each.playable
            ]
        return [sorted(rungs, key=lambda each: each.bandwidth) for rungs in found.values() if rungs]

    def ladders(self, kind: str) -> list[list[Representation]]:
        """What a player may switch among, each lowest bitrate first. The main one is first."""
        return [rungs for rungs in self._ladders(kind) if not any(each.fault for each in rungs)]

    def ladder(self, kind: str) -> list[Representation]:
        """The ladder that our player takes: that of the main adaptation set, or else of the first."""
        return next(iter(self._ladders(kind)), [])

    @property
    def played(self) -> list[Representation]:
        """All that our player may fetch."""
        return self.ladder("video") + self.ladder("audio")[:1]


@dataclass(frozen=True)
class Manifest:
    """A title, as its MPD or its playlist describes it."""

    periods: list[Period]
    live: Live | None = None
    """For a dynamic MPD."""

    @property
    def is_live(self) -> bool:
        """Of a multivariant playlist, that shows only once a rung's playlist has been read."""
        return self.live is not None or any(each.is_live for each in self.representations)

    @property
    def representations(self) -> list[Representation]:
        return [each for period in self.periods for each in period.representations]

    @contextmanager
    def reading(self, each: Representation) -> Iterator[None]:
        """What goes wrong inside is only noted, if the track is not played."""
        try:
            yield
        except (InputError, RunError) as error:
            if any(each in period.played for period in self.periods):
                raise
            each.fault = str(error)

    def require_video(self) -> None:
        if not any(period.ladder("video") for period in self.periods):
            raise InputError("the manifest has no video to play")
        if broken := next((each for period in self.periods for each in period.played if each.fault), None):
            raise InputError(broken.fault)
