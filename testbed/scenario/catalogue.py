"""The `[catalogue]` table: many titles, whose popularity follows Zipf's law."""

from itertools import accumulate
from random import Random
from typing import Any, Self

from pydantic import Field, ValidationInfo, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from origin.titles.title import SizedTitle, Title, recut
from testbed.scenario.values import Section, Time
from testbed.scenario.videos import Video, name_of, title_of, videos_in

MAX_TITLES = 100_000


class Catalogue(Section):
    """With a `[catalogue]`, each viewer who has no `video` of their own draws a title by its popularity."""

    titles: int = Field(10, ge=1, le=MAX_TITLES)
    """How many titles there are. If `videos` names a folder and this key is left out, each video comes once."""
    zipf: float = Field(1.0, ge=0, le=10)
    """The title of rank k is drawn with a chance in proportion to 1 / k^`zipf`. With 0 all are equally popular."""
    videos: list[Video] | None = Field(None, min_length=1)
    """The videos of which the titles are copies: the first title of the first video, and so on, starting again when the
    list ends. Videos beyond `titles` are not used. A folder of titles stands for all of them in order of name, and so
    does a table whose `sizes` is a folder of folders. Left out, it is the scenario's video."""
    shortest: Time | None = None
    """With `longest`: the titles' lengths are spread evenly between the two, in shuffled order. Each video is cut or
    looped to the nearest whole number of segments, which real media cannot be."""
    longest: Time | None = None
    """The length of the longest title. It goes with `shortest`."""

    @model_validator(mode="before")
    @classmethod
    def _open_folders(cls, given: Any, info: ValidationInfo) -> Any:
        """Puts a folder's titles in its place among the videos. Unless `titles` says otherwise, each comes once."""
        if not isinstance(given, dict) or not isinstance(given.get("videos"), str | dict | list):
            return given
        entries = given["videos"] if isinstance(given["videos"], list) else [given["videos"]]
        videos = []
        has_folder = False
        for entry in entries:
            with naming("videos"):
                inside = videos_in(entry, info)
            has_folder = has_folder or bool(inside)
            videos += inside or [entry]
        defaults = {"titles": len(videos)} if has_folder else {}
        return defaults | given | {"videos": videos}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.shortest is None) != (self.longest is None) or (self.shortest or 0) > (self.longest or 0):
            raise InputError("give shortest and longest together, the first no longer than the second")
        return self

    def sources(self, video: Video) -> list[Title]:
        """Returns the titles that the catalogue's are copies of. `video` is the scenario's."""
        titles = [title_of(each) for each in self.videos or [video]]
        for title in titles:
            self.cut(title, 1.0)  # This refuses a title that cannot be cut.
        return titles

    def names(self, video: Video) -> list[str | None]:
        """Returns the name of each of `sources`."""
        return [name_of(each) for each in self.videos or [video]]

    def cut(self, title: Title, share: float) -> Title:
        """Returns the title at a length that lies this share of the way from `shortest` to `longest`."""
        if self.shortest is None or self.longest is None:
            return title
        if not isinstance(title, SizedTitle):
            raise InputError("real media cannot be cut to another length; leave shortest and longest out")
        length_s = self.shortest + share * (self.longest - self.shortest)
        return recut(title, max(round(length_s / title.segment_s), 1))


class RankedTitles:
    """A catalogue's titles in one run, by their ranks from 1.

    Lengths are evenly spread and then shuffled, so that the catalogue's size is the same for every seed.
    """

    def __init__(self, catalogue: Catalogue, video: Video, seed: int) -> None:
        self.count = catalogue.titles
        self._catalogue = catalogue
        self._sources = catalogue.sources(video)
        self._names = catalogue.names(video)
        self._random = Random(seed)
        self._length_order = self._random.sample(range(self.count), self.count)

    def title(self, rank: int) -> Title:
        source = self._sources[(rank - 1) % len(self._sources)]
        share = self._length_order[rank - 1] / max(self.count - 1, 1)
        return self._catalogue.cut(source, share)

    def name(self, rank: int) -> str | None:
        """Returns the name of the video of which a title is a copy."""
        return self._names[(rank - 1) % len(self._names)]

    def draw(self, viewers: int) -> list[int]:
        """Draws a rank for each viewer. The chance of rank r is in proportion to r to the power of minus `zipf`."""
        ranks = range(1, self.count + 1)
        weights = list(accumulate(rank**-self._catalogue.zipf for rank in ranks))
        return self._random.choices(ranks, cum_weights=weights, k=viewers)
