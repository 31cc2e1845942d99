"""Byte ranges of HTTP (RFC 9110, section 14)."""

import re

from dashcore.fetch import ByteRange, Headers

_SINGLE = re.compile(r"bytes= ?([0-9]{0,19})-([0-9]{0,19})", re.IGNORECASE)
_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,19})-([0-9]{1,19})/([0-9]{1,19}|\*)", re.IGNORECASE)


def is_single(header: str) -> bool:
    return _SINGLE.fullmatch(header) is not None


def closed_range(header: str) -> ByteRange | None:
    """The range of a header that names both its ends."""
    match = _SINGLE.fullmatch(header)
    return (int(match[1]), int(match[2])) if match and match[1] and match[2] else None


def select(header: str, length: int) -> range | None:
    """The bytes that a Range header asks of a body: empty if unsatisfiable, None if the header is to be ignored."""
    match = _SINGLE.fullmatch(header)
    if not match or not (match[1] or match[2]) or not length:
        return None
    if not match[1]:
        return range(max(length - int(match[2]), 0), length)
    first = int(match[1])
    if match[2] and int(match[2]) < first:
        return None
    return range(first, min(int(match[2]) + 1, length) if match[2] else length)


def content_range(part: range, length: int) -> str:
    return f"bytes {part.start}-{part.stop - 1}/{length}" if part else f"bytes */{length}"


def answered_range(asked: str, answer: str) -> range | None:
    """The bytes of a Content-Range, provided that they are the ones that the Range header asked for."""
    match = _CONTENT_RANGE.fullmatch(answer)
    if not match:
        return None
    part = range(int(match[1]), int(match[2]) + 1)
    return part if part == select(asked, part.stop if match[3] == "*" else int(match[3])) else None


def held_by(status: int, headers: Headers) -> tuple[range, str] | None:
    """Which bytes of an object a response holds, and the object's length as it is stated."""
    length = headers.get("content-length", "")
    if status == 200 and length.isdecimal():
        return range(int(length)), length
    match = _CONTENT_RANGE.fullmatch(headers.get("content-range", ""))
    return (range(int(match[1]), int(match[2]) + 1), match[3]) if status == 206 and match else None


def within(asked: str, headers: Headers) -> tuple[range, range, int] | None:
    """If a 206 holds all of a Range: the bytes asked for, those that it holds, and the object's length."""
    held, length = held_by(206, headers) or (range(0), "")
    part = select(asked, int(length)) if length.isdecimal() else None
    return (part, held, int(length)) if part and held.start <= part.start and part.stop <= held.stop else None
