"""A manifest's bytes as an XML tree, within limits and with no entity expanded or fetched."""

import re
from fractions import Fraction

import isodate
from lxml import etree

from dashcore.errors import InputError
from dashcore.http.codings import decoded
from dashcore.text import decode
from dashcore.units import format_size

Element = etree._Element

MAX_MANIFEST_BYTES = 32_000_000
MAX_NODES = 1_500_000
MAX_DEPTH = 32
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


def parse_document(data: bytes) -> Element:
    data = decoded(data, "", MAX_MANIFEST_BYTES)
    if len(data) > MAX_MANIFEST_BYTES:
        raise InputError(f"the manifest is larger than the limit of {format_size(MAX_MANIFEST_BYTES)}")
    declared = _ENCODING.match(data)
    # A declaration that reads as ASCII cannot be in UTF-16, whatever it says.
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"
    text = decode(data, encoding)
    if not text.strip():
        raise InputError("the manifest is empty")
    if text.lstrip().startswith("#EXT"):
        raise InputError("this looks like an HLS playlist, but does not start with the line #EXTM3U")
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if text.count("<") + text.count("=") > MAX_NODES:
        raise InputError(f"the manifest has more than the limit of {MAX_NODES:,} tags and attributes")
    if "<!ENTITY" in text:
        raise InputError("the manifest declares XML entities, which are never expanded; write their values out")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        if "depth" not in error.msg:
            raise InputError(f"the manifest is not well-formed XML: {error.msg}") from None
        root = None
    if root is None or root.xpath("boolean(" + "/*" * (MAX_DEPTH + 1) + ")"):
        raise InputError(f"the manifest is nested deeper than the limit of {MAX_DEPTH} levels")
    if etree.QName(root).localname != "MPD":
        raise InputError(f"this is not a DASH manifest: its root is <{etree.QName(root).localname}>, not <MPD>")
    return root


def children(element: Element, name: str) -> list[Element]:
    """Children in the element's own namespace, so that any spelling of it serves."""
    return list(element.iterchildren(element.tag[: element.tag.find("}") + 1] + name))


def fault(element: Element, message: str) -> InputError:
    return InputError(f"line {element.sourceline}: <{etree.QName(element).localname}> {message}")


def decimal(element: Element, name: str) -> Fraction | None:
    """None unless the attribute is a number. Packagers write some whole numbers with a point."""
    text = element.get(name, "").strip()
    return Fraction(text) if re.fullmatch(r"[+-]?[0-9]{1,20}(\.[0-9]{0,20})?([eE]\+?[0-9]{1,2})?", text) else None


def integer(element: Element, name: str, default: int | None = None, least: int = 0) -> int:
    text = element.get(name)
    if text is None:
        if default is None:
            raise fault(element, f"has no {name} attribute")
        return default
    value = int(text) if text.isascii() and text.isdigit() and len(text) <= 20 else decimal(element, name)
    if value is None or value.denominator != 1 or value < least:
        raise fault(element, f"has {name}={text[:40]!r}; it must be a whole number, {least} or more")
    return int(value)


def duration(element: Element, name: str) -> Fraction | None:
    text = element.get(name)
    if text is None:
        return None
    try:
        span = isodate.parse_duration(text.strip())
        if isinstance(span, isodate.Duration):
            span = span.tdelta + isodate.parse_duration(f"P{span.years * 365 + span.months * 30}D")
    except (ValueError, OverflowError):
        span = None
    if span is None or span.days < 0:
        raise fault(element, f"has {name}={text[:40]!r}; write a duration like PT9M56.46S")
    return Fraction(span.days * 86400 + span.seconds) + Fraction(span.microseconds, 10**6)
