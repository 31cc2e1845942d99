"""Reads and writes the byte ranges of HTTP (RFC 9110, section 14). A header with several ranges is not understood.

HTTP includes a range's last byte, and Python's `range` does not: "bytes=0-99" is `range(0, 100)`.
"""

import re

from dashcore.fetch import ByteRange, Headers

_RANGE = re.compile(r"bytes= ?(?P<first>[0-9]{0,19})-(?P<last>[0-9]{0,19})", re.IGNORECASE)
_CONTENT_RANGE = re.compile(
    r"bytes (?P<first>[0-9]{1,19})-(?P<last>[0-9]{1,19})/(?P<length>[0-9]{1,19}|\*)", re.IGNORECASE
)


def is_single(header: str) -> bool:
    """Tells whether a Range header asks for exactly one range."""
    return _RANGE.fullmatch(header) is not None


def closed_range(header: str) -> ByteRange | None:
    """Returns the range of a Range header that names both its ends, and otherwise None."""
    match = _RANGE.fullmatch(header)
    if match and match["first"] and match["last"]:
        return int(match["first"]), int(match["last"])
    return None


def select(header: str, length: int) -> range | None:
    """Returns the bytes that a Range header asks of a body of this length.

    They are none if the range cannot be satisfied. None means that the header is to be ignored.
    """
    match = _RANGE.fullmatch(header)
    if not match or not length:
        return None
    first, last = match.groups()
    if not first and not last:
        return None
    if not first:  # "bytes=-500" asks for the last 500.
        return range(max(length - int(last), 0), length)
    if not last:  # "bytes=500-" asks for all but the first 500.
        return range(int(first), length)
    if int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, length))


def content_range(part: range, length: int) -> str:
    """Writes the Content-Range of a part of a body. An empty part is a range that could not be satisfied."""
    return f"bytes {part.start}-{part.stop - 1}/{length}" if part else f"bytes */{length}"


def _parse_content_range(header: str) -> tuple[range, str] | None:
    """Returns the bytes, and the object's length as it is stated, which may be "*"."""
    match = _CONTENT_RANGE.fullmatch(header)
    if not match:
        return None
    return range(int(match["first"]), int(match["last"]) + 1), match["length"]


def answered_range(asked: str, answer: str) -> range | None:
    """Returns the bytes of a Content-Range, provided that they are the ones that the Range header asked for."""
    parsed = _parse_content_range(answer)
    if not parsed:
        return None
    part, stated_length = parsed
    length = part.stop if stated_length == "*" else int(stated_length)
    return part if part == select(asked, length) else None


def held_by(status: int, headers: Headers) -> tuple[range, str] | None:
    """Returns which bytes of an object a response holds, and the object's length as it is stated."""
    length = headers.get("content-length", "")
    if status == 200 and length.isdecimal():
        return range(int(length)), length
    if status == 206:
        return _parse_content_range(headers.get("content-range", ""))
    return None


def within(asked: str, headers: Headers) -> tuple[range, range, int] | None:
    """If a 206 holds all of a Range, returns the bytes asked for, those that it holds, and the object's length."""
    parsed = _parse_content_range(headers.get("content-range", ""))
    if not parsed:
        return None
    held, stated_length = parsed
    if stated_length == "*":
        return None
    length = int(stated_length)
    part = select(asked, length)
    if part and held.start <= part.start and part.stop <= held.stop:
        return part, held, length
    return None
