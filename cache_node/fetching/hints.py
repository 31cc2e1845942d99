"""What a player or the origin says will be asked for next. Nothing that they name can lie outside the origin."""

import re
from urllib.parse import urlsplit

from cache_node.entry import Key
from cache_node.http.url_rewriting import NAMELESS, Home
from dashcore.errors import InputError
from dashcore.fetch import Headers, split_url
from dashcore.http import cmcd, cmsd
from dashcore.http.urls import Respelling, arguments_of, with_arguments
from dashcore.manifest.segments import resolve

_MAX_PATHS = 8


def _keys(asked: Key, named: list[tuple[str | None, str]], respell: Respelling | None) -> list[Key]:
    """A target with no query takes that of the request, which may hold the viewer's token."""
    keys = []
    for target, part in named:
        if target and re.fullmatch("([0-9]{0,19}-[0-9]{0,19})?", part):
            target = cmcd.split(target)[0]
            if "?" not in target:
                target = with_arguments(respell(target) if respell else target, arguments_of(asked.target))
            elif respell:
                target = respell(target)
            keys.append(Key(target, f"bytes={part}" if part and part != "0-" else ""))
    return keys


def _at_the_cache(home: Home, target: str, reference: str) -> str | None:
    try:
        if urlsplit(reference).scheme or reference.lstrip().startswith("//"):
            return None
        site, found = split_url(resolve(NAMELESS + target, reference))
    except (ValueError, InputError):
        return None
    return found if site == NAMELESS and not home.escapes(found) else None


def of_player(home: Home, asked: Key, data: cmcd.Data, respell: Respelling | None) -> list[Key]:
    """From CMCD. Only a relative reference counts."""
    named = [(_at_the_cache(home, asked.target, each), part) for each, part in cmcd.next_objects(data)]
    return _keys(asked, named, respell)


def of_origin(home: Home, asked: Key, response: Headers, respell: Respelling | None) -> list[Key]:
    """From CMSD, and from origin-assisted prefetch."""
    stated = cmcd.next_objects(cmcd.parse(response.get(cmsd.STATIC, "")) | {"v": 1})
    stated += [
        (each.strip(), "") for each in response.get(cmsd.ASSIST_PATH, "").split(",")[:_MAX_PATHS] if each.strip()
    ]
    return _keys(asked, [(home.resolve(asked.target, each), part) for each, part in stated], respell)
