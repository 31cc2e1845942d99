"""Compares URLs by what they mean. Players differ in what they percent-encode, and in the order of arguments.

An argument is one `name=value` of a query. "Plain" text has its percent-encoding undone.
"""

import re
from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import unquote, urljoin

_WRITTEN_CHARACTER = re.compile(r"%[0-9a-fA-F]{2}|.", re.DOTALL)
_SITE_PATH_REST = re.compile(r"((?:[^/?#]*:)?//[^/?#]*)?([^?#]*)(.*)", re.DOTALL)
_EMPTY_STEP = "\ue001"
"""A character of Unicode's private use area, put between two slashes so that urljoin does not merge them."""


def join(base: str, reference: str) -> str:
    """Does as urljoin, but an empty step in a path stays, as it does in a browser (RFC 3986, section 5.2)."""
    return urljoin(_mark_empty_steps(base), _mark_empty_steps(reference)).replace(_EMPTY_STEP, "")


def _mark_empty_steps(url: str) -> str:
    site, path, rest = _SITE_PATH_REST.findall(url)[0]
    if "//" not in path:
        return url
    marked = re.sub("/(?=/)", "/" + _EMPTY_STEP, path)
    return f"{site}{marked}{rest}"


def plain_path(url: str) -> str:
    """Returns a URL without its query, and decoded to one character for each byte."""
    return unquote(url.partition("?")[0], "latin-1")


def plain_argument(argument: str) -> str:
    """Decodes an argument, in which a plus stands for a space."""
    return unquote(argument, "latin-1").replace("+", " ")


def arguments_of(url: str) -> list[str]:
    """Returns a URL's arguments as they are written."""
    query = url.partition("?")[2]
    return query.split("&") if query else []


def name_of(argument: str) -> str:
    """Returns an argument's decoded name."""
    return plain_argument(argument.partition("=")[0])


def with_arguments(url: str, arguments: list[str]) -> str:
    """Returns a URL with these arguments in place of those that it has."""
    path = url.partition("?")[0]
    return f"{path}?{'&'.join(arguments)}" if arguments else path


def without(url: str, names: Collection[str]) -> str:
    """Returns a URL without the arguments that have these names."""
    arguments = arguments_of(url)
    kept = [each for each in arguments if name_of(each) not in names]
    return url if len(kept) == len(arguments) else with_arguments(url, kept)


class Meaning(NamedTuple):
    """What is left of a URL without its spelling."""

    path: str
    arguments: frozenset[str]


def meaning_of(url: str) -> Meaning:
    """Returns what all spellings of a URL have in common."""
    return Meaning(plain_path(url), frozenset(filter(None, map(plain_argument, arguments_of(url)))))


def _spelled_like(model: str, text: str, is_argument: bool) -> str:
    """Writes each character of `text` as `model` does, encoded or not, if `model` has that character too."""

    def plain(written: str) -> str:
        return plain_argument(written) if is_argument else unquote(written, "latin-1")

    spellings = {plain(written): written for written in _WRITTEN_CHARACTER.findall(model)}
    if not is_argument:
        # In a path, a slash and its encoding are different things.
        spellings.pop("/", None)
    return "".join([spellings.get(plain(written), written) for written in _WRITTEN_CHARACTER.findall(text)])


class Respelling:
    """Predicts how one player will write a manifest's URLs, from how it wrote one of them: the example.

    A prefetch is of use only if it has the URL that the player will ask for. A player may encode other characters than
    the manifest does, reorder the arguments, add some of its own and leave others out.
    """

    def __init__(self, named: str, asked: str) -> None:
        """Takes the example: the manifest has the URL `named`, and the player sent `asked`."""
        self._named = named
        self._asked = asked
        self._asked_path, mark, query = asked.partition("?")
        self._only_appends = self._asked_path == named
        self._appended = mark + query

    @property
    def own_arguments(self) -> list[str]:
        """The arguments that the player sent and the manifest does not have."""
        stated = meaning_of(self._named).arguments
        return [each for each in arguments_of(self._asked) if plain_argument(each) not in stated]

    def __call__(self, url: str) -> str:
        """Returns another URL of the manifest as this player would write it."""
        if self._only_appends and "?" not in url:
            return url + self._appended
        path = url.partition("?")[0]
        if self._asked_path != self._named.partition("?")[0]:
            path = _spelled_like(self._asked_path, path, is_argument=False)
        return with_arguments(path, self._respell_arguments(arguments_of(url)))

    def _respell_arguments(self, wanted: list[str]) -> list[str]:
        """Goes through the arguments that the player sent, and keeps, replaces or drops each."""
        example = arguments_of(self._named)
        plain_example = set(map(plain_argument, example))
        plain_wanted = set(map(plain_argument, wanted))
        unplaced = [each for each in wanted if plain_argument(each) not in plain_example]
        by_position = {}
        if len(example) == len(wanted):
            by_position = dict(zip(map(plain_argument, example), wanted, strict=True))

        arguments = []
        for sent in arguments_of(self._asked):
            plain = plain_argument(sent)
            if plain in plain_wanted:  # Both URLs have it.
                arguments.append(sent)
                continue
            successor = _successor(sent, unplaced, at_same_position=by_position.get(plain))
            if successor:
                unplaced.remove(successor)
                name, mark, value = successor.partition("=")
                arguments.append(name + mark + _spelled_like(sent.partition("=")[2], value, is_argument=True))
            elif plain not in plain_example:  # It is the player's own.
                arguments.append(sent)
        # What the player left out of this request, it will leave out of the next.
        example_names = set(map(name_of, example))
        return arguments + [each for each in unplaced if name_of(each) not in example_names]


def _successor(sent: str, candidates: list[str], at_same_position: str | None) -> str | None:
    """Returns the candidate that takes the place of an argument: one of the same name, or else the same position."""
    same_name = next((each for each in candidates if name_of(each) == name_of(sent)), None)
    if same_name:
        return same_name
    return at_same_position if at_same_position in candidates else None
