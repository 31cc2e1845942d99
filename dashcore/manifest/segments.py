"""Where each segment is, and which segment a request is for. URLs are absolute and percent-encoded."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple
from urllib.parse import quote

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.http.urls import Meaning, join, plain_argument, plain_path
from dashcore.manifest.timeline import Timeline

_MAX_URL = 8192
_IDENTIFIER = re.compile(r"(RepresentationID|Bandwidth|Number|Time)(?:%0?([0-9]{0,2})([diuxXo]))?")
# Holds the place of $Number$ or $Time$ while a template is resolved against its base.
_SLOT = "\ue000"


class Location(NamedTuple):
    """A URL, and perhaps a range of its bytes."""

    url: str
    byte_range: ByteRange | None = None


def _join(base: str, reference: str) -> str:
    try:
        url = join(base, reference.strip()).partition("#")[0]
    except ValueError as error:
        raise InputError(f"{reference[:80]!r} is not a URL: {error}") from None
    if len(url) > _MAX_URL:
        raise InputError(f"a URL is longer than the limit of {_MAX_URL} characters")
    return url


def _encode(url: str) -> str:
    return quote(url, safe="%/:=&?~+!$,;'@()*[]|^")


def resolve(base: str, reference: str) -> str:
    return _encode(_join(base, reference))


def with_query(url: str, query: str) -> str:
    if not query or url.endswith(("?" + _encode(query), "&" + _encode(query))):
        return url
    if len(url) + len(query) > _MAX_URL:
        raise InputError(f"a URL is longer than the limit of {_MAX_URL} characters")
    return url + ("&" if "?" in url else "?") + _encode(query)


class Template:
    """A pattern for segments' URLs."""

    def __init__(self, text: str, base: str, representation_id: str, bandwidth: int, query: str = "") -> None:
        pieces = text.split("$")
        if len(pieces) % 2 == 0 or _SLOT in text + base + representation_id:
            raise InputError(f"the template {text[:80]!r} has a lone $; write $$ for a dollar sign")
        if len(text) + len(representation_id) * (len(pieces) // 2) > _MAX_URL:
            raise InputError(f"a URL is longer than the limit of {_MAX_URL} characters")
        self.slots: list[tuple[str, str]] = []
        for at in range(1, len(pieces), 2):
            pieces[at] = self._substitute(pieces[at], representation_id, bandwidth)
        self._literals = [_encode(part) for part in with_query(_join(base, "".join(pieces)), query).split(_SLOT)]
        if len(self._literals) != len(self.slots) + 1:
            raise InputError(f"the template {text[:80]!r} loses an identifier when it is resolved")
        self.prefix = self._literals[0]
        self._tail = self._literals[1] if self.slots == [("Number", "01d")] else None
        """What follows the number, in the usual template that has nothing else."""

    def _substitute(self, identifier: str, representation_id: str, bandwidth: int) -> str:
        if not identifier:
            return "$"
        match = _IDENTIFIER.fullmatch(identifier)
        if not match:
            raise InputError(f"${identifier[:40]}$ is not one of $Number$, $Time$, $Bandwidth$, $RepresentationID$")
        spec = f"0{match[2] or 1}{match[3] if match[3] in ('x', 'X', 'o') else 'd'}"
        if match[1] == "RepresentationID":
            return representation_id
        if match[1] == "Bandwidth":
            return format(bandwidth, spec)
        self.slots.append((match[1], spec))
        return _SLOT

    def expand(self, number: int, time: int) -> str:
        if self._tail is not None:
            return f"{self.prefix}{number}{self._tail}"
        url = self.prefix
        for (name, spec), literal in zip(self.slots, self._literals[1:], strict=True):
            url += format(number if name == "Number" else time, spec) + literal
        return url

    def candidates(self, url: str) -> list[int]:
        """Values that the first slot could have in `url`. More than one, as a digit may follow the slot."""
        return self._after(self.prefix, url)

    def candidates_in(self, meaning: Meaning) -> list[int]:
        """As `candidates`, however the URL is spelled."""
        if "?" not in self.prefix:
            return self._after(plain_path(self.prefix), meaning.path)
        start = plain_argument(self.prefix.partition("?")[2].rpartition("&")[2])
        return [value for argument in sorted(meaning.arguments) for value in self._after(start, argument)]

    def _after(self, start: str, text: str) -> list[int]:
        if not self.slots or not text.startswith(start):
            return []
        base = {"d": 10, "o": 8}.get(self.slots[0][1][-1], 16)
        digits = _DIGITS[base].match(text, len(start))
        return [int(digits[0][:end], base) for end in range(len(digits[0]), 0, -1)] if digits else []


_DIGITS = {8: re.compile("[0-7]{1,99}"), 10: re.compile("[0-9]{1,99}"), 16: re.compile("[0-9a-fA-F]{1,99}")}


class Segments:
    """The media segments of one representation, indexed from 0."""

    first = 0
    """Of a live rung, those before this index are no longer listed."""

    def __init__(self, timeline: Timeline, count: int) -> None:
        self.timeline = timeline
        self._count = count

    def __len__(self) -> int:
        return self._count

    @property
    def duration_s(self) -> float:
        return (
            self.timeline.start_s(self._count - 1) + self.timeline.duration_s(self._count - 1) if self._count else 0.0
        )

    def __getitem__(self, index: int) -> Location:
        if not self.first <= index < self._count:
            raise IndexError(index)
        return self._location(index)

    def number_of(self, index: int) -> int:
        """As the stream counts its segments, where it does. That is from 1 for one that starts as usual."""
        return index + 1

    def drop_last(self) -> None:
        """For one that turns out not to exist."""
        self._count -= 1

    def init_of(self, index: int) -> Location | None:
        """A segment's own init segment, where the representation has not one for all."""
        return None

    @property
    def inits(self) -> list[Location]:
        """All that `init_of` gives."""
        return []

    def _location(self, index: int) -> Location:
        raise NotImplementedError

    def find(self, location: Location) -> int | None:
        raise NotImplementedError

    def near(self, meaning: Meaning, byte_range: ByteRange | None) -> list[int]:
        """The segments that have this path and range, whatever their query."""
        raise NotImplementedError

    @property
    def prefix(self) -> str:
        """What every segment's URL starts with."""
        raise NotImplementedError


class TemplateSegments(Segments):
    """Segments whose URLs follow a pattern."""

    def __init__(self, timeline: Timeline, count: int, template: Template, first_number: int) -> None:
        super().__init__(timeline, count)
        self._template = template
        self._first_number = first_number

    def _location(self, index: int) -> Location:
        return Location(self._template.expand(self._first_number + index, self.timeline.start(index)))

    def find(self, location: Location) -> int | None:
        if not self._template.slots:
            return 0 if self._count and self[0] == location else None
        for index in self._indexes(self._template.candidates(location.url)):
            if self._location(index) == location:
                return index
        return None

    def near(self, meaning: Meaning, byte_range: ByteRange | None) -> list[int]:
        indexes = self._indexes(self._template.candidates_in(meaning)) if self._template.slots else [0][: self._count]
        return [each for each in indexes if not byte_range and plain_path(self._location(each).url) == meaning.path]

    def number_of(self, index: int) -> int:
        return self._first_number + index

    def _indexes(self, values: list[int]) -> list[int]:
        by_number = self._template.slots[0][0] == "Number"
        indexes = (each - self._first_number if by_number else self.timeline.index_at(each) for each in values)
        return [each for each in indexes if 0 <= each < self._count]

    @property
    def prefix(self) -> str:
        return self._template.prefix


class ListedSegments(Segments):
    """Segments whose locations are given one by one."""

    def __init__(self, timeline: Timeline, base: str, listed: Sequence[Location], query: str = "") -> None:
        """`listed` is relative to `base`, so that representations which inherit one list can share it."""
        super().__init__(timeline, min(len(timeline), len(listed)))
        self._base = base
        self._listed = listed
        self._query = query

    def _location(self, index: int) -> Location:
        reference, byte_range = self._listed[index]
        return Location(
            with_query(resolve(self._base, reference) if reference else self._base, self._query), byte_range
        )

    @cached_property
    def _indexes(self) -> dict[Location, int]:
        return {self._location(index): index for index in reversed(range(self._count))}

    def find(self, location: Location) -> int | None:
        return self._indexes.get(location)

    @cached_property
    def _by_path(self) -> dict[tuple[str, ByteRange | None], list[int]]:
        found: dict[tuple[str, ByteRange | None], list[int]] = {}
        for (url, byte_range), index in self._indexes.items():
            found.setdefault((plain_path(url), byte_range), []).append(index)
        return found

    def near(self, meaning: Meaning, byte_range: ByteRange | None) -> list[int]:
        return self._by_path.get((meaning.path, byte_range), [])

    @cached_property
    def prefix(self) -> str:
        urls = [location.url for location in self._indexes] or [""]
        pairs = zip(min(urls), max(urls), strict=False)
        return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
