"""Reads an MPD's bytes into an XML tree, within limits and with no entity expanded or fetched, and its attributes."""

import re
from fractions import Fraction

import isodate
from lxml import etree

from dashcore.errors import InputError
from dashcore.http.codings import decoded
from dashcore.text import decode
from dashcore.units import format_size

Element = etree._Element

# These limits are our choice. They bound the time and the memory that a broken manifest can take.
MAX_MANIFEST_BYTES = 32_000_000
MAX_NODES = 1_500_000
MAX_DEPTH = 32

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(\.[0-9]{0,20})?([eE]\+?[0-9]{1,2})?")
_XPATH_IS_TOO_DEEP = "boolean(" + "/*" * (MAX_DEPTH + 1) + ")"


def parse_document(data: bytes) -> Element:
    """Returns the root of an MPD, which may be compressed and in any encoding."""
    text = _xml_text(data)
    # Every tag has a "<" and every attribute a "=", so this bounds the tree before it is built.
    if text.count("<") + text.count("=") > MAX_NODES:
        raise InputError(f"the manifest has more than the limit of {MAX_NODES:,} tags and attributes")
    if "<!ENTITY" in text:
        raise InputError("the manifest declares XML entities, which are never expanded; write their values out")
    root = _parse_xml(text)
    if etree.QName(root).localname != "MPD":
        raise InputError(f"this is not a DASH manifest: its root is <{etree.QName(root).localname}>, not <MPD>")
    return root


def _xml_text(data: bytes) -> str:
    """Decodes a manifest, and takes off its XML declaration, whose encoding would then be wrong."""
    data = decoded(data, "", MAX_MANIFEST_BYTES)
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(f"the manifest is larger than the limit of {format_size(MAX_MANIFEST_BYTES)}")
    encoding = "utf-8"
    declared = _ENCODING.match(data)
    # A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    text = decode(data, encoding)
    if not text.strip():
        raise InputError("the manifest is empty")
    if text.lstrip().startswith("#EXT"):
        raise InputError("this looks like an HLS playlist, but does not start with the line #EXTM3U")
    declaration = _DECLARATION.match(text)
    if declaration:
        # Its line feeds stay, so that messages name the right lines.
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    return text


def _parse_xml(text: str) -> Element:
    too_deep = f"the manifest is nested deeper than the limit of {MAX_DEPTH} levels"
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        if "depth" in error.msg:  # It has met the parser's own limit, which is above ours.
            raise InputError(too_deep) from None
        raise InputError(f"the manifest is not well-formed XML: {error.msg}") from None
    if root.xpath(_XPATH_IS_TOO_DEEP):
        raise InputError(too_deep)
    return root


def children(element: Element, name: str) -> list[Element]:
    """Returns the children of this name in the element's own namespace, so that any spelling of that serves."""
    namespace = element.tag[: element.tag.find("}") + 1]
    return list(element.iterchildren(namespace + name))


def fault(element: Element, message: str) -> InputError:
    """Returns an error that names the element and its line."""
    return InputError(f"line {element.sourceline}: <{etree.QName(element).localname}> {message}")


def decimal(element: Element, name: str) -> Fraction | None:
    """Returns an attribute's exact value, or None unless it is a number."""
    text = element.get(name, "").strip()
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def integer(element: Element, name: str, default: int | None = None, least: int = 0) -> int:
    """Returns an attribute that must be a whole number of at least `least`. Without a default it must be there."""
    text = element.get(name)
    if text is None:
        if default is None:
            raise fault(element, f"has no {name} attribute")
        return default
    is_plain = text.isascii() and text.isdigit() and len(text) <= 20
    # Packagers write some whole numbers with a point.
    value = int(text) if is_plain else decimal(element, name)
    if value is None or value.denominator != 1 or value < least:
        raise fault(element, f"has {name}={text[:40]!r}; it must be a whole number, {least} or more")
    return int(value)


def duration(element: Element, name: str) -> Fraction | None:
    """Returns an attribute such as PT9M56.46S in exact seconds, or None if it is not there."""
    text = element.get(name)
    if text is None:
        return None
    try:
        span = isodate.parse_duration(text.strip())
        if isinstance(span, isodate.Duration):  # It has years or months, which have no fixed length.
            span = span.tdelta + isodate.parse_duration(f"P{span.years * 365 + span.months * 30}D")
    except (ValueError, OverflowError):
        span = None
    if span is None or span.days < 0:
        raise fault(element, f"has {name}={text[:40]!r}; write a duration like PT9M56.46S")
    return Fraction(span.days * 86400 + span.seconds) + Fraction(span.microseconds, 10**6)
