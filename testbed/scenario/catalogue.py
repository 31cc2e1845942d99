"""Many titles, and how popular each is."""

from itertools import accumulate
from random import Random
from typing import Self

from pydantic import Field, model_validator

from dashcore.errors import InputError
from origin.titles.title import SizedTitle, Title, recut
from testbed.scenario.values import Section, Time
from testbed.scenario.videos import Video, title_of

MAX_TITLES = 100_000


class Catalogue(Section):
    """The `[catalogue]` table."""

    titles: int = Field(10, ge=1, le=MAX_TITLES)
    zipf: float = Field(1.0, ge=0, le=10)
    videos: list[Video] | None = Field(None, min_length=1)
    """What the titles are copies of, in turn. Left out, it is the scenario's video."""
    shortest: Time | None = None
    longest: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.shortest is None) != (self.longest is None) or (self.shortest or 0) > (self.longest or 0):
            raise InputError("give shortest and longest together, the first no longer than the second")
        return self

    def sources(self, video: Video) -> list[Title]:
        found = [title_of(each) for each in self.videos or [video]]
        for title in found if self.longest is not None else ():
            self.cut(title, 1.0)
        return found

    def cut(self, title: Title, share: float) -> Title:
        if self.shortest is None or self.longest is None:
            return title
        if not isinstance(title, SizedTitle):
            raise InputError("real media cannot be cut to another length; leave shortest and longest out")
        return recut(title, max(round((self.shortest + share * (self.longest - self.shortest)) / title.segment_s), 1))

    def shelf(self, video: Video, seed: int) -> "Shelf":
        return Shelf(self, self.sources(video), Random(seed))


class Shelf:
    """A catalogue's titles in one run, by their ranks from 1.

    Lengths are evenly spread and then shuffled, so that the catalogue's size is the same for every seed.
    """

    def __init__(self, catalogue: Catalogue, sources: list[Title], random: Random) -> None:
        self._catalogue, self._sources, self._random = catalogue, sources, random
        self.count = catalogue.titles
        self._places = random.sample(range(self.count), self.count)

    def title(self, rank: int) -> Title:
        source = self._sources[(rank - 1) % len(self._sources)]
        return self._catalogue.cut(source, self._places[rank - 1] / max(self.count - 1, 1))

    def draw(self, viewers: int) -> list[int]:
        ranks = range(1, self.count + 1)
        weights = list(accumulate(rank**-self._catalogue.zipf for rank in ranks))
        return self._random.choices(ranks, cum_weights=weights, k=viewers)
