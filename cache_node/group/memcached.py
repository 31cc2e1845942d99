"""An edge's store as a real memcached: how to start one, and a client for its text protocol.

The client pipelines, which the asyncio libraries do not: a segment is a score of items, and must not take as many
round trips. It gathers those items in one read, as the HTTP client does a long body.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from cache_node.group.items import Command, Result, StoreItem
from cache_node.group.settings import PAGE_BYTES, Member
from dashcore.fetch import Chunk, Filler
from dashcore.net import gather, programs

_GOOD_ENDINGS = (b"END", b"STORED", b"NOT_STORED", b"TOUCHED", b"DELETED", b"NOT_FOUND")
_GATHER_S = 0.02
"""The wall time after which a gathering ends, whatever has come. It is our choice.

It is short because memcached may, very rarely, evict an item between saying that it has it and sending it.
"""


def memcached_command(folder: Path, member: Member, slot_bytes: int) -> list[str]:
    """Returns a command for a memcached on the member's address alone, with one size class and one plain queue."""
    options = f"slab_sizes={slot_bytes},no_lru_maintainer,no_lru_crawler,no_slab_reassign,no_slab_automove"
    return [
        *programs.unprivileged(folder),
        programs.require("memcached"),
        *("--listen", member.host, "--port", str(member.port), "--udp-port", "0", "--threads", "1"),
        *("--memory-limit", str(member.capacity_bytes // PAGE_BYTES), "--extended", options),
    ]


def _encode(command: Command, speed: float) -> tuple[list[bytes | memoryview], int]:
    """Returns what to send, and how many closing lines will answer it."""
    verb = command.verb
    keys = command.keys
    # memcached's clock ticks in whole seconds of wall time, so a lease may lose one.
    lease = math.ceil(command.lease_s / speed) + 1 if command.lease_s else 0
    if verb == "get":
        # Reading moves an item up the queue only once a minute. Appending nothing always does, which makes it LRU.
        text = "".join([f"append {key} 0 0 0\r\n\r\n" for key in keys]) + f"get {' '.join(keys)}\r\n"
        return [text.encode()], len(keys) + 1
    if verb == "touch":
        return [f"touch {key} {lease}\r\n".encode() for key in keys], len(keys)
    if verb == "delete":
        return [f"delete {key}\r\n".encode() for key in keys], len(keys)
    # A value is the note and then the body. Its flags hold the length of the note.
    parts: list[bytes | memoryview] = []
    for key, (note, body) in zip(keys, command.items, strict=True):
        line = f"{verb} {key} {len(note)} {lease} {len(note) + len(body)}\r\n".encode()
        parts += [line + note, bytes(body) if isinstance(body, Filler) else body, b"\r\n"]
    return parts, len(keys)


class _Pending:
    """A command that waits for `lines` more closing lines, and what has come for it so far."""

    def __init__(self, command: Command, lines: int, done: Callable[[Result], None]) -> None:
        self.command = command
        self.lines = lines
        self.done = done
        self.items: dict[str, StoreItem] = {}
        self.failed = False
        self._stored = 0

    def closed_by(self, line: bytes) -> None:
        command = self.command
        self.failed |= line not in _GOOD_ENDINGS
        if line == b"STORED":
            self._stored += 1
            if command.items:
                self.items[command.keys[-self.lines]] = command.items[-self.lines]
        self.lines -= 1

    def promised_bytes(self) -> int:
        """Returns what the items hold that are yet to be read, or 0 unless memcached has said that it has them all.

        It says so in its answers to the appends, which come before the items.
        """
        if self._stored < len(self.command.keys):
            return 0
        return self.command.size_bytes - sum(len(item.body) for item in self.items.values())


class _MemcachedConnection(asyncio.Protocol):
    """One TCP connection. memcached answers commands in the order in which they were sent."""

    def __init__(self, host: str, port: int) -> None:
        self.closed = False
        self._transport: asyncio.Transport | None = None
        self._unsent: list[bytes | memoryview] = []
        self._pending: deque[_Pending] = deque()
        self._rest = b""
        self._gathering: gather.Gathering | None = None
        self._opening = asyncio.create_task(asyncio.get_running_loop().create_connection(lambda: self, host, port))
        self._opening.add_done_callback(self._opened)

    def _opened(self, opening: asyncio.Future[Any]) -> None:
        if opening.cancelled() or opening.exception():
            self.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.writelines(self._unsent)
        self._unsent = []

    def send(self, parts: list[bytes | memoryview], pending: _Pending) -> None:
        self._pending.append(pending)
        if not self._transport:
            self._unsent += parts
        elif not self._transport.is_closing():
            if self._gathering:
                # The socket blocks while it is gathered from, and a long write would hold up the whole edge.
                self._stop_gathering()
                asyncio.get_running_loop().call_soon(self.data_received, b"")
            self._transport.writelines(parts)

    def _start_gathering(self) -> None:
        """Hands the socket to a thread that reads the rest of the next answer at once, if enough of that is certain."""
        transport = self._transport
        if self._gathering or not (self._pending and transport) or transport.is_closing():
            return
        left = self._pending[0].promised_bytes() - len(self._rest)
        if left >= gather.MIN_BYTES and not transport.get_write_buffer_size():
            self._gathering = gather.Gathering(transport, left, _GATHER_S, self._gathered)

    def _stop_gathering(self) -> None:
        """Takes the socket back from the thread, if one has it, and keeps what that has read."""
        if self._gathering and self._transport:
            self._rest += self._gathering.finish()
            self._gathering = None
            self._transport.resume_reading()

    def _gathered(self) -> None:
        had_bytes = len(self._rest)
        self._stop_gathering()
        # If nothing came, the connection may have ended, which only the transport can find out.
        if len(self._rest) > had_bytes:
            self.data_received(b"")

    def data_received(self, data: bytes) -> None:
        self._rest += data
        self._read_answers()
        self._start_gathering()

    def _read_answers(self) -> None:
        """Takes each whole line and item out of what has come, and passes on the answers that are complete."""
        data = self._rest
        at = 0
        while self._pending:
            end = data.find(b"\r\n", at)
            if end < 0:
                break
            line = data[at:end]
            pending = self._pending[0]
            if line.startswith(b"VALUE "):
                _, key, note_bytes, size = line.split()
                note_start = end + 2
                body_start = note_start + int(note_bytes)
                stop = note_start + int(size)
                if stop + 2 > len(data):
                    break
                body: Chunk = memoryview(data)[body_start:stop]
                pending.items[key.decode()] = StoreItem(data[note_start:body_start], body)
                at = stop + 2
                continue
            at = end + 2
            pending.closed_by(line)
            if not pending.lines:
                self._pending.popleft().done(None if pending.failed else pending.items)
        self._rest = data[at:]

    def connection_lost(self, error: Exception | None) -> None:
        self.close()

    def close(self) -> None:
        self.closed = True
        self._opening.cancel()
        self._stop_gathering()
        if self._transport:
            self._transport.abort()
        while self._pending:
            asyncio.get_running_loop().call_soon(self._pending.popleft().done, None)


class Memcached:
    """One member's memcached as an item store. It connects anew after a failure."""

    def __init__(self, member: Member, speed: float) -> None:
        self._member = member
        self._speed = speed
        self._connection: _MemcachedConnection | None = None

    def send(self, command: Command, done: Callable[[Result], None]) -> None:
        if not self._connection or self._connection.closed:
            self._connection = _MemcachedConnection(self._member.host, self._member.port)
        parts, lines = _encode(command, self._speed)
        self._connection.send(parts, _Pending(command, lines, done))

    def reset(self) -> None:
        if self._connection:
            self._connection.close()
