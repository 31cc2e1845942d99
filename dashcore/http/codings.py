"""Undoes the compression that a web server may apply, asked or not."""

import zlib

from dashcore.errors import InputError

_GZIP = b"\x1f\x8b"


def decoded(body: bytes, coding: str, limit_bytes: int) -> bytes:
    """`coding` is the Content-Encoding. The result stops one byte past the limit."""
    coding = coding.strip().lower()
    if coding in ("", "identity") and not body.startswith(_GZIP):
        return body
    if coding not in ("", "identity", "gzip", "x-gzip", "deflate"):
        raise InputError(f"the server compressed it with {coding[:40]!r}, unasked; only gzip and deflate are read")
    # Some servers send deflate without its wrapper.
    for wrapper in zlib.MAX_WBITS + 32, -zlib.MAX_WBITS:
        try:
            return zlib.decompressobj(wrapper).decompress(body, limit_bytes + 1)
        except zlib.error:
            continue
    raise InputError("it is said to be compressed, but cannot be unpacked")
