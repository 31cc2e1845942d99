"""The one place where a user's file becomes text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dashcore.errors import InputError
from dashcore.units import format_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PACKED = {b"PK\3\4": "a zip file or a spreadsheet", b"\xd0\xcf\x11\xe0": "a spreadsheet", b"\x1f\x8b": "a gzip file"}


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the name of a file or key before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"is larger than the limit of {format_size(limit_bytes)}")
    return data


def decode(data: bytes, encoding: str = "utf-8", errors: str = "strict") -> str:
    """Text with \\n line ends. A byte-order mark, or the zero bytes of UTF-16, overrule `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked:
        encoding = marked
    elif len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, errors)
    except LookupError:
        raise InputError(f"declares the unknown encoding {encoding!r}; save it as UTF-8") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int, errors: str = "strict") -> str:
    data = read_bytes(path, limit_bytes)
    if packed := next((name for mark, name in _PACKED.items() if data.startswith(mark)), None):
        raise InputError(f"is {packed}, and not text; unpack it, or save it as CSV")
    return decode(data, errors=errors)
