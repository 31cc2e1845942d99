"""What an edge's store holds and is asked, and how a response is cut into items that each fit one slot.

A response is a head item, under a digest of its key, and further pieces under its version. The version is new with
each fetch, so the pieces of two fetches never mix; a response that has lost a piece is a miss.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

from cache_node.entry import Key
from cache_node.eviction import Item
from dashcore.fetch import Chunk, Head

_OVERHEAD_BYTES = 256
"""What memcached keeps in a slot besides the value, and some to spare."""


class StoreItem(NamedTuple):
    """A piece of a segment, or a lock, as an item store holds it."""

    note: bytes
    body: Chunk = b""


class Command(NamedTuple):
    """One thing that an item store is asked to do."""

    verb: str
    """get, set, add (only if absent), touch (renew the lease) or delete."""
    keys: Sequence[str]
    items: Sequence[StoreItem] = ()
    lease_s: float = 0.0
    """0 for as long as there is room."""
    for_client: bool = False
    """With get: whether a client waits for the object, so that finding it counts as a use."""
    segment: Item | None = None
    """With set: the object as policies see it. It is given only if some store of the group has policies."""
    size_bytes: int = 0
    """With get: what the items hold together, if that is known."""


Result = dict[str, StoreItem] | None
"""The items that were got or written; None if the store failed."""


class ItemStore(Protocol):
    """A member's store, wherever it is."""

    def send(self, command: Command, done: Callable[[Result], None]) -> None:
        """Sends a command. `done` is not called before this returns, and perhaps never."""

    def reset(self) -> None:
        """Gives up on what is unanswered."""


class Label(NamedTuple):
    """The note of a head item."""

    head: Head
    size_bytes: int
    version: str
    pieces: list[str]


def head_key(key: Key) -> str:
    """Returns the name of an object's head item, which is safe in memcached's protocol."""
    return hashlib.blake2b("\n".join(key).encode(errors="surrogatepass"), digest_size=16).hexdigest()


def cut(name: str, version: str, head: Head, body: Chunk, slot_bytes: int) -> dict[str, StoreItem]:
    """Cuts a response into items, in the order of writing: the head item comes last.

    The head item holds the label and the end of the body. Returns no items if the headers alone are too large.
    """
    room = slot_bytes - _OVERHEAD_BYTES
    view = memoryview(body) if isinstance(body, bytes) else body
    full_pieces = len(body) // room
    # The end of the body becomes one more piece if it does not fit beside the label.
    for count in full_pieces, full_pieces + 1:
        note = json.dumps([*head, len(body), version, count]).encode()
        end = view[count * room :]
        if len(note) + len(end) <= room:
            pieces = enumerate(read_label(note).pieces)
            items = {piece: StoreItem(b"", view[at * room : (at + 1) * room]) for at, piece in pieces}
            items[name] = StoreItem(note, end)
            return items
    return {}


@lru_cache(maxsize=4096)
def read_label(note: bytes) -> Label:
    status, headers, size_bytes, version, count = json.loads(note)
    return Label(Head(status, headers), size_bytes, version, [f"{version}.{at}" for at in range(count)])
