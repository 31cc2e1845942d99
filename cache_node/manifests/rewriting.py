"""Changes the URLs in a manifest so that they lead through the cache. One that needs no change keeps its bytes."""

import re
from typing import NamedTuple

from lxml import etree

from cache_node.http.url_rewriting import Home, joined
from cache_node.manifests.sniffing import Sniffed
from dashcore.errors import InputError
from dashcore.manifest.document import Element, children, parse_document
from dashcore.manifest.playlist import with_references

_BY_BASE = {
    "SegmentTemplate": ("media", "initialization", "index", "bitstreamSwitching"),
    "SegmentURL": ("media", "index"),
    **dict.fromkeys(["Initialization", "RepresentationIndex", "BitstreamSwitching"], ("sourceURL",)),
}
"""Attributes that are resolved against the BaseURLs. Other URLs are resolved against the manifest's own."""
_URL_ELEMENTS = ("Location", "PatchLocation", "ContentSteering")
_LEVELS = ("Period", "AdaptationSet", "Representation")
_LINK = "{http://www.w3.org/1999/xlink}href"
_STAYS_BELOW = re.compile(r"(?!/|[^/?]*:|.*\.\.)", re.DOTALL)


class _Base(NamedTuple):
    """What references are resolved against: as the origin means it, and as the client will see it."""

    home: Home
    site: str
    meant: str
    seen: str
    in_step: bool = True
    """Whether all that lies below the one lies below the other, which saves looking at most references."""

    def translated(self, reference: str) -> str:
        if self.in_step and _STAYS_BELOW.match(reference):
            return reference
        return self.home.translated(reference, self.meant, self.seen, self.site)

    def below(self, stated: str, written: str) -> "_Base":
        meant = joined(self.meant, stated)
        return _Base(self.home, self.site, meant, joined(self.seen, written), self.home.target_of(meant) is not None)


def rewritten(text: bytes, kind: Sniffed, home: Home, target: str, site: str) -> bytes | None:
    """`site` is the cache's. None if nothing changes, or if the manifest cannot be read."""
    if not home.may_be_named_in(text):
        return None
    base = _Base(home, site, home.public_url + target, site + target)
    if kind is Sniffed.PLAYLIST:
        changed = with_references(text, base.translated)
        return None if changed == text else changed
    try:
        root = parse_document(text)
        before = etree.tostring(root)
        _element(root, base, base)
    except (InputError, ValueError):
        return None
    return None if etree.tostring(root) == before else etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _text(element: Element, base: _Base) -> _Base:
    stated = (element.text or "").strip()
    if (written := base.translated(stated)) != stated:
        element.text = written
    return base.below(stated, written)


def _element(element: Element, base: _Base, manifest: _Base) -> _Base:
    """Returns the base of its first representation, against which what that inherits is resolved."""
    name = _name(element)
    if name in _URL_ELEMENTS:
        _text(element, manifest)
    if name == "UTCTiming" and ":http-" in element.get("schemeIdUri", ""):
        urls = element.get("value", "").split()
        if (written := [manifest.translated(each) for each in urls]) != urls:
            element.set("value", " ".join(written))
    for attribute, against in (_LINK, manifest), *((each, base) for each in _BY_BASE.get(name, ())):
        if stated := element.get(attribute):
            element.set(attribute, against.translated(stated))
    if not len(element):
        return base
    # Of several, players take the first.
    base = next(iter([_text(each, base) for each in children(element, "BaseURL")]), base)
    inner = list(element.iterchildren(etree.Element))
    levels = [_element(each, base, manifest) for each in inner if _name(each) in _LEVELS]
    for each in inner:
        if _name(each) not in _LEVELS:
            _element(each, levels[0] if levels else base, manifest)
    return levels[0] if levels else base


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
