"""URLs compared by what they mean. Players differ in what they percent-encode, and in the order of arguments."""

import re
from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import unquote, urljoin

_UNIT = re.compile(r"%[0-9a-fA-F]{2}|.", re.DOTALL)
_PATH = re.compile(r"((?:[^/?#]*:)?//[^/?#]*)?([^?#]*)(.*)", re.DOTALL)
_EMPTY_STEP = "\ue001"


def join(base: str, reference: str) -> str:
    """As urljoin, but an empty step in a path stays, as it does in a browser (RFC 3986, section 5.2)."""

    def marked(url: str) -> str:
        site, path, rest = _PATH.findall(url)[0]
        return f"{site}{re.sub('/(?=/)', '/' + _EMPTY_STEP, path)}{rest}" if "//" in path else url

    return urljoin(marked(base), marked(reference)).replace(_EMPTY_STEP, "")


def plain_path(url: str) -> str:
    """Without the query, and with one character for each byte."""
    return unquote(url.partition("?")[0], "latin-1")


def plain_argument(argument: str) -> str:
    return unquote(argument, "latin-1").replace("+", " ")


def arguments_of(url: str) -> list[str]:
    """As they are written."""
    query = url.partition("?")[2]
    return query.split("&") if query else []


def name_of(argument: str) -> str:
    return plain_argument(argument.partition("=")[0])


def with_arguments(url: str, arguments: list[str]) -> str:
    """In place of those that it has."""
    path = url.partition("?")[0]
    return f"{path}?{'&'.join(arguments)}" if arguments else path


def without(url: str, names: Collection[str]) -> str:
    arguments = arguments_of(url)
    kept = [each for each in arguments if name_of(each) not in names]
    return url if len(kept) == len(arguments) else with_arguments(url, kept)


class Meaning(NamedTuple):
    """What is left of a URL without its spelling."""

    path: str
    arguments: frozenset[str]


def meaning_of(url: str) -> Meaning:
    return Meaning(plain_path(url), frozenset(filter(None, map(plain_argument, arguments_of(url)))))


def _spelled_like(model: str, text: str, is_argument: bool) -> str:
    """Each character of `text` that `model` has too is written as it is there."""

    def plain(unit: str) -> str:
        return plain_argument(unit) if is_argument else unquote(unit, "latin-1")

    spellings = {plain(unit): unit for unit in _UNIT.findall(model)}
    # In a path, a slash and its encoding are different things.
    spellings.pop("" if is_argument else "/", None)
    return "".join([spellings.get(plain(unit), unit) for unit in _UNIT.findall(text)])


class Respelling:
    """How one player changes a manifest's URLs. It is learnt from one request, and applied to others."""

    def __init__(self, named: str, asked: str) -> None:
        """The manifest has `named`, and the player sent `asked`."""
        self._named, self._asked = named, asked
        self._path, mark, query = asked.partition("?")
        self._only_appends = self._path == named
        self._appended = mark + query

    @property
    def own_arguments(self) -> list[str]:
        """Those that the manifest does not have."""
        stated = meaning_of(self._named).arguments
        return [each for each in arguments_of(self._asked) if plain_argument(each) not in stated]

    def __call__(self, url: str) -> str:
        if self._only_appends and "?" not in url:
            return url + self._appended
        path = url.partition("?")[0]
        if self._path != self._named.partition("?")[0]:
            path = _spelled_like(self._path, path, is_argument=False)
        ours, theirs = arguments_of(self._named), arguments_of(url)
        stated, wanted = ({*map(plain_argument, each)} for each in (ours, theirs))
        new = [each for each in theirs if plain_argument(each) not in stated]
        in_step = dict(zip(map(plain_argument, ours), theirs, strict=True)) if len(ours) == len(theirs) else {}
        arguments = []
        for argument in arguments_of(self._asked):
            plain = plain_argument(argument)
            same_name = (
                None if plain in wanted else next((each for each in new if name_of(each) == name_of(argument)), None)
            )
            if follower := same_name or (in_step[plain] if in_step.get(plain) in new and plain not in wanted else None):
                new.remove(follower)
                name, mark, value = follower.partition("=")
                arguments.append(name + mark + _spelled_like(argument.partition("=")[2], value, is_argument=True))
            elif plain in wanted or plain not in stated:
                arguments.append(argument)
        # What the player left out of this request, it will leave out of the next.
        left_out = set(map(name_of, ours))
        return with_arguments(path, arguments + [each for each in new if name_of(each) not in left_out])
