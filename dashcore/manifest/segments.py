"""Says where each segment is, and which segment a request is for. URLs are absolute and percent-encoded.

`Segments` is the interface. `TemplateSegments` computes both directions from a pattern, and `ListedSegments` looks
them up in a list.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from os.path import commonprefix
from typing import NamedTuple
from urllib.parse import quote

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.http.urls import Meaning, join, plain_argument, plain_path
from dashcore.manifest.timeline import Timeline

_MAX_URL = 8192
"""This limit is our choice."""
_URL_TOO_LONG = f"a URL is longer than the limit of {_MAX_URL} characters"
_IDENTIFIER = re.compile(
    r"(?P<name>RepresentationID|Bandwidth|Number|Time)(?:%0?(?P<width>[0-9]{0,2})(?P<conversion>[diuxXo]))?"
)
"""What stands between two dollar signs of a template, such as Number%05d."""
_SLOT = "\ue000"
"""Holds the place of $Number$ or $Time$ while a template is resolved against its base."""
_BASE_BY_CONVERSION = {"d": 10, "o": 8, "x": 16, "X": 16}
_DIGITS_BY_BASE = {8: re.compile("[0-7]{1,99}"), 10: re.compile("[0-9]{1,99}"), 16: re.compile("[0-9a-fA-F]{1,99}")}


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
        raise InputError(_URL_TOO_LONG)
    return url


def _encode(url: str) -> str:
    """Percent-encodes what a URL may not hold. What is encoded already stays as it is."""
    return quote(url, safe="%/:=&?~+!$,;'@()*[]|^")


def resolve(base: str, reference: str) -> str:
    """Returns the absolute, percent-encoded URL of a reference, without its fragment."""
    return _encode(_join(base, reference))


def with_query(url: str, query: str) -> str:
    """Adds a query to a URL, unless the URL already ends with it."""
    if not query:
        return url
    encoded = _encode(query)
    if url.endswith(("?" + encoded, "&" + encoded)):
        return url
    if len(url) + len(query) > _MAX_URL:
        raise InputError(_URL_TOO_LONG)
    separator = "&" if "?" in url else "?"
    return url + separator + encoded


class Slot(NamedTuple):
    """A place in a template that differs from one segment to the next."""

    name: str
    """Number or Time."""
    spec: str
    """How the value is written, for Python's `format`."""


class Template:
    """A pattern for segments' URLs, such as `$RepresentationID$/$Number%05d$.m4s`.

    What is the same for all segments is filled in at once. That leaves literal texts, with a slot between each two.
    """

    def __init__(self, text: str, base: str, representation_id: str, bandwidth: int, query: str = "") -> None:
        pieces = text.split("$")  # Every second piece is an identifier.
        if len(pieces) % 2 == 0 or _SLOT in text + base + representation_id:
            raise InputError(f"the template {text[:80]!r} has a lone $; write $$ for a dollar sign")
        if len(text) + len(representation_id) * (len(pieces) // 2) > _MAX_URL:
            raise InputError(_URL_TOO_LONG)
        self.slots: list[Slot] = []
        for at in range(1, len(pieces), 2):
            pieces[at] = self._substitute(pieces[at], representation_id, bandwidth)
        url = with_query(_join(base, "".join(pieces)), query)
        self._literals = [_encode(part) for part in url.split(_SLOT)]
        if len(self._literals) != len(self.slots) + 1:
            raise InputError(f"the template {text[:80]!r} loses an identifier when it is resolved")
        self.prefix = self._literals[0]
        self._tail = self._literals[1] if self.slots == [Slot("Number", "01d")] else None
        """What follows the number, in the usual template that has nothing else. It makes `expand` quick."""

    def _substitute(self, identifier: str, representation_id: str, bandwidth: int) -> str:
        """Returns the text for an identifier, or notes a slot and returns its placeholder."""
        if not identifier:
            return "$"
        match = _IDENTIFIER.fullmatch(identifier)
        if not match:
            raise InputError(f"${identifier[:40]}$ is not one of $Number$, $Time$, $Bandwidth$, $RepresentationID$")
        if match["name"] == "RepresentationID":
            return representation_id
        conversion = match["conversion"] if match["conversion"] in _BASE_BY_CONVERSION else "d"
        spec = f"0{match['width'] or 1}{conversion}"
        if match["name"] == "Bandwidth":
            return format(bandwidth, spec)
        self.slots.append(Slot(match["name"], spec))
        return _SLOT

    def expand(self, number: int, time: int) -> str:
        """Returns the URL of the segment that has this number and this start in ticks."""
        if self._tail is not None:
            return f"{self.prefix}{number}{self._tail}"
        url = self.prefix
        for (name, spec), literal in zip(self.slots, self._literals[1:], strict=True):
            url += format(number if name == "Number" else time, spec) + literal
        return url

    def candidates(self, url: str) -> list[int]:
        """Returns the values that the first slot could have in `url`: several, as a digit may follow the slot."""
        return self._values_after(self.prefix, url)

    def candidates_in(self, meaning: Meaning) -> list[int]:
        """Does as `candidates`, however the URL is spelled."""
        if "?" not in self.prefix:
            return self._values_after(plain_path(self.prefix), meaning.path)
        # The slot is in an argument of the query, and a player may have moved that anywhere.
        query = self.prefix.partition("?")[2]
        start_of_argument = plain_argument(query.rpartition("&")[2])
        values = []
        for argument in sorted(meaning.arguments):
            values += self._values_after(start_of_argument, argument)
        return values

    def _values_after(self, start: str, text: str) -> list[int]:
        """Returns the numbers that `text` could have right after `start`, the longest first."""
        if not self.slots or not text.startswith(start):
            return []
        base = _BASE_BY_CONVERSION[self.slots[0].spec[-1]]
        match = _DIGITS_BY_BASE[base].match(text, len(start))
        if not match:
            return []
        digits = match[0]
        return [int(digits[:end], base) for end in range(len(digits), 0, -1)]


class Segments:
    """The media segments of one representation, indexed from 0."""

    first = 0
    """Of a live rung, those before this index are no longer listed."""
    gaps: frozenset[int] = frozenset()
    """The indexes of those that have nothing to play, and are never asked for. Only an HLS playlist has any."""

    def __init__(self, timeline: Timeline, count: int) -> None:
        self.timeline = timeline
        self._count = count

    def __len__(self) -> int:
        return self._count

    @property
    def duration_s(self) -> float:
        """The time from the start of the first to the end of the last."""
        if not self._count:
            return 0.0
        last = self._count - 1
        return self.timeline.start_s(last) + self.timeline.duration_s(last)

    def __getitem__(self, index: int) -> Location:
        if not self.first <= index < self._count:
            raise IndexError(index)
        return self._location(index)

    def number_of(self, index: int) -> int:
        """Returns a segment's number as the stream counts, where it does. That is from 1 if it starts as usual."""
        return index + 1

    def is_gap(self, index: int) -> bool:
        return index in self.gaps

    def past_gaps(self, index: int) -> int:
        """Returns the first index from this one on that is not a gap's. It may lie past the end."""
        while self.is_gap(index):
            index += 1
        return index

    def nominal_s(self, index: int) -> float:
        """Returns a segment's length as a sample of its rung's. One that lasts no time gives that of the longest."""
        return self.timeline.duration_s(index)

    def drop_last(self) -> None:
        """Forgets the last segment, which has turned out not to exist."""
        self._count -= 1

    def init_of(self, index: int) -> Location | None:
        """Returns a segment's own init segment, where the representation has not one for all."""
        return None

    @property
    def inits(self) -> list[Location]:
        """All that `init_of` gives."""
        return []

    def _location(self, index: int) -> Location:
        raise NotImplementedError

    def find(self, location: Location) -> int | None:
        """Returns the index of the segment that has exactly this URL and range, or None."""
        raise NotImplementedError

    def near(self, meaning: Meaning, byte_range: ByteRange | None) -> list[int]:
        """Returns the indexes of the segments that have this path and range, whatever their query."""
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
        if byte_range:  # Each of these segments is a whole file.
            return []
        if self._template.slots:
            indexes = self._indexes(self._template.candidates_in(meaning))
        else:
            indexes = [0] if self._count else []
        return [each for each in indexes if plain_path(self._location(each).url) == meaning.path]

    def number_of(self, index: int) -> int:
        return self._first_number + index

    def _indexes(self, values: list[int]) -> list[int]:
        """Returns the segments that these values of the first slot could stand for."""
        if self._template.slots[0].name == "Number":
            indexes = [number - self._first_number for number in values]
        else:
            indexes = [self.timeline.index_at(ticks) for ticks in values]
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
        url = resolve(self._base, reference) if reference else self._base
        return Location(with_query(url, self._query), byte_range)

    @cached_property
    def _indexes(self) -> dict[Location, int]:
        # Going backwards lets the first win, where a location is listed twice.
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
        return commonprefix([location.url for location in self._indexes])  # noqa: RUF071 - by characters, as is meant
