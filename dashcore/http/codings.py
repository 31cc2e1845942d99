"""Undoes the compression that a web server may apply, asked or not."""

import zlib

from dashcore.errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"
# These are values of zlib's `wbits`.
_GZIP_OR_ZLIB_HEADER = zlib.MAX_WBITS + 32
_NO_HEADER = -zlib.MAX_WBITS


def decoded(body: bytes, coding: str, limit_bytes: int) -> bytes:
    """Returns a body uncompressed. `coding` is its Content-Encoding; gzip is also told by its first bytes.

    Unpacking stops one byte past the limit, so that the caller can tell that the limit was passed.
    """
    coding = coding.strip().lower()
    if coding in ("", "identity") and not body.startswith(_GZIP_MAGIC):
        return body
    if coding not in ("", "identity", "gzip", "x-gzip", "deflate"):
        raise InputError(f"the server compressed it with {coding[:40]!r}, unasked; only gzip and deflate are read")
    # Some servers send deflate without its wrapper.
    for wrapper in (_GZIP_OR_ZLIB_HEADER, _NO_HEADER):
        try:
            return zlib.decompressobj(wrapper).decompress(body, limit_bytes + 1)
        except zlib.error:
            continue
    raise InputError("it is said to be compressed, but cannot be unpacked")
