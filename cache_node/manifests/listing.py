"""What one copy of a manifest says of each name in it. `playlist_listing` and `mpd_listing` read the two formats."""

from collections.abc import Iterable
from typing import NamedTuple

from cache_node.entry import Key
from cache_node.manifests.mentions import Copy, Mention, Verdict, compare
from dashcore.fetch import ByteRange
from dashcore.http.ranges import closed_range
from dashcore.http.urls import meaning_of

SLACK_SEGMENTS = 2
"""How many segments a live manifest may fall behind real time.

RFC 8216, section 6.2.1, has a new one come within 1.5 target durations, and a cache may keep it for half of one.
"""


class Name(NamedTuple):
    """An object's URL and range, however they are spelled."""

    path: str
    arguments: frozenset[str]
    byte_range: ByteRange | None
    """None for the whole file, and for a range that lacks an end."""

    @staticmethod
    def of(key: Key) -> "Name":
        """Returns the name that a cache key stands for."""
        meaning = meaning_of(key.target)
        return Name(meaning.path, meaning.arguments, closed_range(key.range))

    def may_be(self, listed: "Name") -> bool:
        """Tells whether this may hold bytes of a listed object of its path. Players add and drop arguments."""
        own_only = {argument.partition("=")[0] for argument in self.arguments - listed.arguments}
        if any(argument.partition("=")[0] in own_only for argument in listed.arguments - self.arguments):
            return False
        if self.byte_range is None or listed.byte_range is None:
            return True
        return self.byte_range[0] <= listed.byte_range[1] and listed.byte_range[0] <= self.byte_range[1]


class Listing:
    """The names in one copy of a manifest. This base has none, as a multivariant playlist names no media."""

    live = False
    size = 0
    """How many objects it keeps in memory."""
    names_by_time = False
    """Whether a player can work out the name of a live segment that is not listed yet."""

    def __init__(self, copy: Copy) -> None:
        self.copy = copy

    def mention(self, name: Name) -> Mention | None:
        """Returns what the manifest says of a name, or None if it does not list it."""
        return None

    def judge(self, name: Name, old: Mention, new: Mention) -> Verdict:
        """Judges an object that was fetched under the mention `old`. `new` is this listing's."""
        return compare(old, new)

    def paths_to_judge(self, previous: "Listing | None", stored: Iterable[str]) -> list[str]:
        """Returns the paths that may mean something else than in the `previous` copy. `stored` are all that matter."""
        return []
