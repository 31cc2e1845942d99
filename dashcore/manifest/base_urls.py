"""Reads an MPD's alternative BaseURLs (ISO/IEC 23009-1, 5.6.5) and its steering server (ETSI TS 103 998).

The model's URLs come from each level's first BaseURL. What is read here says how to turn them into those of the others.

They are tried in the order of `dvb:priority`, and then as listed; `dvb:weight` is ignored. A `defaultServiceLocation`
comes first.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.manifest.document import Element, children
from dashcore.manifest.model import ContentSteering, Mirrors
from dashcore.manifest.pathways import MAX_PATHWAYS, add_mirror, steering_at
from dashcore.manifest.segments import resolve

_LEVELS = ("MPD", "Period", "AdaptationSet", "Representation")
_PRIORITY = "{urn:dvb:dash:dash-extensions:2014-1}priority"
"""DVB's attribute. The lowest is used first, and the default is 1."""
_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_URL_ATTRIBUTES = ("media", "initialization", "sourceURL")
_FOLDER = re.compile(r"/+|(?:\.\.?/)*")
"""The start of a relative reference, which says from which folder of the base it goes on."""
_MAX_FOLDERS = 4
"""This limit, for each level, is our choice."""


class _Base(NamedTuple):
    """One of the base URLs that hold inside an element."""

    url: str
    service_location: str = ""
    priorities: tuple[int, ...] = ()
    """Those of the BaseURLs that it is made of, outermost first."""


def read_steering(root: Element, url: str) -> ContentSteering | None:
    """Returns what an MPD says of its steering server, if it names one."""
    for element in children(root, "ContentSteering"):
        return steering_at(
            url,
            element.text or "",
            default_pathways=element.get("defaultServiceLocation", "").replace(",", " ").split(),
            query_before_start=element.get("queryBeforeStart", "").strip().lower() in ("true", "1"),
        )
    return None


def read_mirrors(root: Element, url: str) -> Mirrors:
    """Returns the alternatives to the URLs of an MPD's representations."""
    mirrors: Mirrors = {}
    if not any(_is_alternative(each) for each in root.iter("{*}BaseURL")):
        return mirrors
    for bases, folders in _representations(root, [_Base(resolve(url, ""))], set()):
        if len(bases) < 2 and not any(each.service_location for each in bases):
            continue
        for folder in sorted(folders):
            for base in sorted(bases, key=lambda each: each.priorities):
                with contextlib.suppress(InputError):
                    by_pathway = mirrors.setdefault(resolve(bases[0].url, folder), {})
                    add_mirror(by_pathway, base.service_location, resolve(base.url, folder))
    return mirrors


def _is_alternative(element: Element) -> bool:
    return "serviceLocation" in element.attrib or next(element.itersiblings("{*}BaseURL"), None) is not None


def _representations(
    element: Element, above: list[_Base], folders_above: set[str], depth: int = 0
) -> Iterator[tuple[list[_Base], set[str]]]:
    """Yields for each representation inside an element its bases, and the folders from which its URLs go on."""
    bases = _bases_in(element, above)
    folders = folders_above | set(islice(dict.fromkeys(_folders(element)), _MAX_FOLDERS))
    if depth + 1 == len(_LEVELS):
        # The base itself is the file of a representation that is addressed by byte ranges.
        if not folders or any(not each.url.endswith("/") for each in bases):
            folders.add("")
        yield bases, folders
        return
    for child in children(element, _LEVELS[depth + 1]):
        yield from _representations(child, bases, folders, depth + 1)


def _bases_in(element: Element, above: list[_Base]) -> list[_Base]:
    """Resolves each of an element's BaseURLs against each base above it. The first is that of the model."""
    stated = children(element, "BaseURL")[:MAX_PATHWAYS]
    if not stated:
        return above
    bases: dict[tuple[str, str], _Base] = {}
    for parent in above:
        for each in stated:
            try:
                base = _resolved(each, parent)
            except InputError:
                # A fault in a spare is no reason to refuse the title. The parser has seen to the first.
                continue
            bases.setdefault((base.url, base.service_location), base)
    return list(bases.values())[:MAX_PATHWAYS]


def _resolved(element: Element, parent: _Base) -> _Base:
    reference = (element.text or "").strip()
    url = resolve(parent.url, reference)
    if _is_absolute(reference):
        parent = _Base(url)
    priority = element.get(_PRIORITY, "").strip()[:9]
    return _Base(
        url=url,
        service_location=element.get("serviceLocation", "").strip() or parent.service_location,
        priorities=(*parent.priorities, int(priority) if priority.isdecimal() else 1),
    )


def _is_absolute(reference: str) -> bool:
    return reference.lower().startswith(("http://", "https://", "//"))


def _folders(element: Element) -> Iterable[str]:
    """Yields for each relative URL in an element's addressing the folder that it starts from, such as "../"."""
    for name in _ADDRESSING:
        for addressing in children(element, name):
            for each in addressing.iter(f"{{*}}{name}", "{*}Initialization", "{*}RepresentationIndex", "{*}SegmentURL"):
                yield from _folders_of(each)


def _folders_of(element: Element) -> Iterator[str]:
    for attribute in _URL_ATTRIBUTES:
        reference = element.get(attribute, "").strip()
        if reference and not _is_absolute(reference) and (start := _FOLDER.match(reference)):
            yield start[0] or "./"
