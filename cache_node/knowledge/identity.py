"""How the cache tells viewers apart, and what it keeps of their requests so as to prefetch in their name.

The limits are our choice. They bound the memory that a client can make its session take.
"""

import zlib

from cache_node.http import semantics
from cache_node.http.credentials import credentials_in
from dashcore.fetch import Headers
from dashcore.http.urls import Respelling

MAX_ID_LENGTH = 64
MAX_KEPT_BYTES = 4096
_MAX_KEPT_HEADERS = 40


def anonymous_id(peer: str, respell: Respelling | None) -> str:
    """Returns an id for a player that sends none. Players at one address are told apart by their tokens."""
    token = "&".join(respell.own_arguments) if respell else ""
    if not token:
        return peer
    return f"{peer} {zlib.crc32(token.encode()):x}"


def headers_to_keep(headers: Headers) -> Headers:
    """Returns the headers for a session's prefetches: all if they are small, and else only the credentials."""
    if len(headers) <= _MAX_KEPT_HEADERS and len("".join(headers.values())) <= MAX_KEPT_BYTES:
        return headers
    needed = credentials_in(headers)
    needed |= {name: headers[name] for name in ("authorization", semantics.SENT_AS) if name in headers}
    # Without its credentials a prefetch would be refused, so the session counts as a private one, and has none.
    if len(needed) > _MAX_KEPT_HEADERS or len("".join(needed.values())) > 2 * MAX_KEPT_BYTES:
        return {"authorization": ""}
    return needed
