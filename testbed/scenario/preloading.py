"""`cache.preload`: which titles and rungs a cache holds before time zero."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from dashcore import units
from dashcore.errors import InputError
from origin.titles.title import Title
from testbed.scenario.values import Section


def _listed(given: Any) -> Any:
    if given is None or given == "all":
        return None
    return given if isinstance(given, list) else [given]


def _titles(given: Any) -> Any:
    if type(given) is int:
        raise InputError(f"write [{given}] for that one title, or top = {given} for the {given} most popular")
    return _listed(given)


class PreloadSection(Section):
    """An entry of `cache.preload`, such as `{ top = 5, rungs = ["1Mbit"] }`, is stored before the run begins, with its
    titles' manifests, init segments and sound. These bytes cross no link and enter no metric. They must fit the
    capacity, and can be evicted like any others, the most popular titles last. Edges, other people's caches and live
    streams take no preload."""

    titles: Annotated[list[Annotated[int, Field(ge=1)]] | None, BeforeValidator(_titles)] = None
    """The titles' ranks in the catalogue. With no catalogue, videos are numbered from 1 as the clients first name them.
    Left out, it is all titles."""
    top: int | None = Field(None, ge=0)
    """How many of the most popular titles to store, in place of `titles`."""
    rungs: Annotated[list[int | str] | None, BeforeValidator(_listed)] = None
    """The rungs, by bitrate or by number. The lowest is 0, and the highest is also -1. Left out, it is all rungs."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.titles is not None and self.top is not None:
            raise InputError("titles and top each choose the titles; keep one")
        for rung in self.rungs or ():
            if isinstance(rung, str):
                units.parse_rate(rung)
        return self

    def numbers(self, count: int) -> Sequence[int]:
        """Returns the numbers of the chosen titles, of which the scenario has `count`."""
        last = max(self.titles or [self.top or 0])
        if last > count:
            raise InputError(f"there is no title {last}, as the scenario has {count}")
        if self.titles is not None:
            return self.titles
        if self.top is not None:
            return range(1, self.top + 1)
        return range(1, count + 1)

    def rungs_of(self, title: Title) -> Iterator[int]:
        """Yields the chosen rungs of a title, counted from 0."""
        ladder = list(title.bitrates_bps)
        if self.rungs is None:
            yield from range(len(ladder))
            return
        for rung in self.rungs:
            if isinstance(rung, int) and -len(ladder) <= rung < len(ladder):
                yield rung % len(ladder)
            elif isinstance(rung, str) and round(units.parse_rate(rung)) in ladder:
                yield ladder.index(round(units.parse_rate(rung)))
            else:
                rates = ", ".join(map(units.format_rate, ladder))
                raise InputError(f"the ladder has no rung {rung}; it has 0 to {len(ladder) - 1}, which are {rates}")


def _entries(given: Any) -> Any:
    if isinstance(given, str) and given != "all":
        raise InputError('write it like { top = 10, rungs = ["1Mbit"] }, or "all"')
    if given == "all":
        return [{}]
    if isinstance(given, dict):
        return [given]
    return given


Preload = Annotated[list[PreloadSection], BeforeValidator(_entries)]


class PreloadedTitle(NamedTuple):
    """A title, its folder on an origin, and those of its rungs that a cache holds before time zero."""

    folder: str
    title: Title
    rungs: Sequence[int]


def preloaded_titles(
    entries: Sequence[PreloadSection], library: Mapping[str, Title], capacity: str
) -> list[PreloadedTitle]:
    """Returns what the entries choose. The most popular titles come last, so that they are the last to be evicted."""
    folders = list(library)
    rungs: dict[str, set[int]] = {}
    for entry in entries:
        for number in entry.numbers(len(folders)):
            folder = folders[number - 1]
            rungs.setdefault(folder, set()).update(entry.rungs_of(library[folder]))
    chosen = []
    for folder in reversed(folders):
        if folder in rungs:
            chosen.append(PreloadedTitle(folder, library[folder], sorted(rungs[folder])))
    _check_room(chosen, capacity)
    return chosen


def _check_room(chosen: Sequence[PreloadedTitle], capacity: str) -> None:
    sizes_bytes: list[int] = []
    for each in chosen:
        sizes_bytes += each.title.media_sizes_bytes(each.rungs)
    room = units.parse_capacity(capacity)
    if room.in_segments:
        fits = len(sizes_bytes) <= room.value
        needed = f"{len(sizes_bytes)} segments"
    else:
        fits = sum(sizes_bytes) <= room.value
        needed = f"{sum(sizes_bytes) // 10**6 + 1}MB"
    if not fits:
        raise InputError(f"it takes {needed}, and the cache holds {capacity}; raise cache.capacity, or preload less")
