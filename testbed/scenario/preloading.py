"""`cache.preload`: which titles and rungs a cache holds before time zero."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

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
    """An entry of `cache.preload`."""

    titles: Annotated[list[Annotated[int, Field(ge=1)]] | None, BeforeValidator(_titles)] = None
    """Their ranks in the catalogue. With no catalogue, videos are numbered as the clients first name them."""
    top: int | None = Field(None, ge=0)
    rungs: Annotated[list[int | str] | None, BeforeValidator(_listed)] = None
    """By number or by bitrate."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.titles is not None and self.top is not None:
            raise InputError("titles and top each choose the titles; keep one")
        for rung in self.rungs or ():
            if isinstance(rung, str):
                units.parse_rate(rung)
        return self

    def numbers(self, count: int) -> Sequence[int]:
        if (last := max(self.titles or [self.top or 0])) > count:
            raise InputError(f"there is no title {last}, as the scenario has {count}")
        return range(1, (count if self.top is None else self.top) + 1) if self.titles is None else self.titles

    def rungs_of(self, title: Title) -> Iterator[int]:
        ladder = list(title.bitrates_bps)
        for rung in range(len(ladder)) if self.rungs is None else self.rungs:
            if isinstance(rung, int) and -len(ladder) <= rung < len(ladder):
                yield rung % len(ladder)
            elif isinstance(rung, str) and (rate_bps := round(units.parse_rate(rung))) in ladder:
                yield ladder.index(rate_bps)
            else:
                rates = ", ".join(map(units.format_rate, ladder))
                raise InputError(f"the ladder has no rung {rung}; it has 0 to {len(ladder) - 1}, which are {rates}")


def _entries(given: Any) -> Any:
    if isinstance(given, str) and given != "all":
        raise InputError('write it like { top = 10, rungs = ["1Mbit"] }, or "all"')
    return [{}] if given == "all" else [given] if isinstance(given, dict) else given


Preload = Annotated[list[PreloadSection], BeforeValidator(_entries)]
Placed = tuple[str, Title, Sequence[int]]
"""A title's folder, the title, and its rungs."""


def placed(entries: Sequence[PreloadSection], library: Mapping[str, Title], capacity: str) -> list[Placed]:
    """The most popular come last, so that they are the last to be evicted."""
    folders, rungs = list(library), dict[str, set[int]]()
    for entry in entries:
        for folder in (folders[number - 1] for number in entry.numbers(len(folders))):
            rungs.setdefault(folder, set()).update(entry.rungs_of(library[folder]))
    chosen: list[Placed] = [(each, library[each], sorted(rungs[each])) for each in reversed(folders) if each in rungs]
    sizes = [size for _, title, own in chosen for size in title.media_sizes_bytes(own)]
    room, in_segments = units.parse_capacity(capacity)
    if (len(sizes) if in_segments else sum(sizes)) > room:
        needed = f"{len(sizes)} segments" if in_segments else f"{sum(sizes) // 10**6 + 1}MB"
        raise InputError(f"it takes {needed}, and the cache holds {capacity}; raise cache.capacity, or preload less")
    return chosen
