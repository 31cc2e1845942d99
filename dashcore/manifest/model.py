"""A static manifest, in document order, with inheritance and base URLs already resolved."""

from dataclasses import dataclass

from dashcore.errors import InputError
from dashcore.manifest.segments import Location, Segments
from dashcore.manifest.sidx import parse_sidx


@dataclass(eq=False)
class Representation:
    id: str
    kind: str
    """video, audio, text, image or other."""
    bandwidth: int
    base_url: str
    init: Location | None
    segments: Segments | None
    """None until the bytes at `index` have been given to `read_index`."""
    index: Location | None = None
    playable: bool = True
    """False for trick play, and whatever else carries an essential property that we do not know."""

    def read_index(self, data: bytes) -> None:
        assert self.index
        self.segments = parse_sidx(data, self.index.byte_range[0] if self.index.byte_range else 0, self.base_url)


@dataclass(frozen=True)
class AdaptationSet:
    representations: list[Representation]
    main: bool = False

    def ladder(self, kind: str) -> list[Representation]:
        """What a player may switch among, lowest bitrate first."""
        usable = (each for each in self.representations if each.kind == kind and each.playable)
        return sorted(usable, key=lambda each: each.bandwidth)


@dataclass(frozen=True)
class Period:
    duration_s: float | None
    sets: list[AdaptationSet]

    @property
    def representations(self) -> list[Representation]:
        return [each for adaptation_set in self.sets for each in adaptation_set.representations]

    def ladder(self, kind: str) -> list[Representation]:
        """The ladder that our player takes: that of the main adaptation set, or else of the first."""
        ladders = (each.ladder(kind) for each in sorted(self.sets, key=lambda each: not each.main))
        return next(filter(None, ladders), [])


@dataclass(frozen=True)
class Manifest:
    periods: list[Period]

    @property
    def representations(self) -> list[Representation]:
        return [each for period in self.periods for each in period.representations]

    def require_video(self) -> None:
        if not any(period.ladder("video") for period in self.periods):
            raise InputError("the manifest has no video to play")
