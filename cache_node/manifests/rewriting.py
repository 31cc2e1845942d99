"""Changes the URLs in a manifest so that they lead through the cache. One that needs no change keeps its bytes.

A changed manifest gets a length and an ETag of its own, and is stored for the Host that asked. One that is marked
`no-transform` is never changed.
"""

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
"""A relative reference that has no scheme and does not climb."""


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
        """Returns the base inside a BaseURL, which the origin `stated` and we have `written`."""
        meant = joined(self.meant, stated)
        return _Base(self.home, self.site, meant, joined(self.seen, written), self.home.target_of(meant) is not None)


def rewritten(text: bytes, kind: Sniffed, home: Home, target: str, site: str) -> bytes | None:
    """Returns a manifest whose URLs lead to `site`, the cache's. None if nothing changes or it is unreadable."""
    if not home.may_be_named_in(text):
        return None
    base = _Base(home, site, home.public_url + target, site + target)
    if kind is Sniffed.PLAYLIST:
        changed = with_references(text, base.translated)
        return None if changed == text else changed
    try:
        root = parse_document(text)
        before = etree.tostring(root)
        _rewrite_element(root, base, base)
    except (InputError, ValueError):
        return None
    return None if etree.tostring(root) == before else etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _rewrite_text(element: Element, base: _Base) -> _Base:
    """Rewrites the URL that is an element's text, and returns the base that it makes."""
    stated = (element.text or "").strip()
    if (written := base.translated(stated)) != stated:
        element.text = written
    return base.below(stated, written)


def _rewrite_element(element: Element, base: _Base, manifest: _Base) -> _Base:
    """Rewrites the URLs in an element and all below it.

    Returns the base of its first representation, against which what that inherits is resolved.
    """
    name = _name(element)
    if name in _URL_ELEMENTS:
        _rewrite_text(element, manifest)
    if name == "UTCTiming" and ":http-" in element.get("schemeIdUri", ""):
        urls = element.get("value", "").split()
        if (written := [manifest.translated(each) for each in urls]) != urls:
            element.set("value", " ".join(written))
    bases = {_LINK: manifest} | dict.fromkeys(_BY_BASE.get(name, ()), base)
    for attribute, against in bases.items():
        if stated := element.get(attribute):
            element.set(attribute, against.translated(stated))
    if not len(element):
        return base
    # Of several, players take the first.
    alternatives = [_rewrite_text(each, base) for each in children(element, "BaseURL")]
    if alternatives:
        base = alternatives[0]
    inner = list(element.iterchildren(etree.Element))
    levels = [_rewrite_element(each, base, manifest) for each in inner if _name(each) in _LEVELS]
    first_base = levels[0] if levels else base
    for each in inner:
        if _name(each) not in _LEVELS:
            _rewrite_element(each, first_base, manifest)
    return first_base


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
