"""One object's way to an edge: from its owner's store, or else from upstream, under a lock at that owner.

The lookup is a generator that yields a command for the owner, and is sent its result, or a time to wait. Whatever goes
wrong with a store is a miss. It is never paused, since other edges may be waiting for what it fetches.
"""

from collections.abc import Generator
from typing import Protocol

from cache_node.entry import Key
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.group import items
from cache_node.group.items import Command, ItemStore, Result, StoreItem
from cache_node.group.membership import Membership
from cache_node.group.settings import GroupSettings, Member
from cache_node.http import freshness, semantics, variants
from dashcore import events
from dashcore.clock import Clock
from dashcore.fetch import Chunk, Failure, Fetcher, Head, Request, Transfer, joined
from dashcore.http import cache_status

_FIRST_WAIT_S, _LONGEST_WAIT_S, _BACK_OFF = 0.01, 0.2, 1.3
_PREFETCH, _DEMAND = b"prefetch", b"demand"
_Steps = Generator[Command | float, Result, None]


class GroupView(Protocol):
    """What a lookup needs of its group."""

    clock: Clock
    settings: GroupSettings
    membership: Membership
    upstream: Fetcher
    log: events.Log

    def store_of(self, member: Member) -> ItemStore: ...

    def new_version(self) -> str: ...

    def seen(self, key: Key, size_bytes: int | None) -> None: ...

    def finished(self, lookup: "Lookup") -> None: ...


class Lookup:
    """The search for one object in the group."""

    def __init__(self, group: GroupView, request: Request, flight: SharedFetch) -> None:
        self._group = group
        self._request = request
        self._flight = flight
        self._name = items.head_key(flight.key)
        self._lock = f"{self._name}.lock"
        self._owner = group.membership.owner(self._name)
        self._locked = self._over = self._served = False
        self._wanted = True
        self._awaited: bytes | None = None
        """What kind of fetch held the lock when we first found it taken."""
        self._command: Command | None = None
        self._started_s = self._heard_s = group.clock.now()
        self._transfer: Transfer | None = None
        self._head: Head | None = None
        self._chunks: list[Chunk] = []
        self._source = self._version = ""
        self._size_bytes = self._peer_bytes = 0
        self._steps = self._find()

    def start(self) -> None:
        self._advance(None)

    def _advance(self, result: Result) -> None:
        self._command = None
        try:
            step = None if self._over else self._steps.send(result)
        except StopIteration:
            return
        if isinstance(step, Command):
            self._command, self._heard_s = step, self._group.clock.now()
            self._group.store_of(self._owner).send(step, lambda result: self._answered(step, result))
        elif step is not None:
            self._group.clock.call_later(step, self.start)

    def _answered(self, command: Command, result: Result) -> None:
        if command is self._command:
            if result and self._owner != self._group.membership.own:
                self._peer_bytes += sum([len(item.body) for item in result.values()])
            self._advance(result)
        elif command.verb == "add" and result:
            self._tell("delete")

    def _tell(self, verb: str) -> None:
        command = Command(verb, [self._lock], lease_s=self._group.settings.lease_s)
        self._group.store_of(self._owner).send(command, lambda result: None)

    def _find(self) -> _Steps:
        flight, wait_s = self._flight, _FIRST_WAIT_S
        while (found := (yield Command("get", [self._name, self._lock]))) is not None:
            if head_item := found.get(self._name):
                label = items.read_label(head_item.note)
                pieces = (yield Command("get", label.pieces)) if label.pieces and not flight.prefetch else {}
                if pieces is None:
                    break
                if flight.prefetch or len(pieces) == len(label.pieces):
                    self._deliver(label, [*(item.body for item in pieces.values()), head_item.body])
                    return
            # The lock's last holder may have stored the object just before we took it, hence this second look.
            if self._locked:
                break
            if self._lock in found:
                self._awaited = self._awaited or found[self._lock].note
                yield wait_s
                wait_s = min(wait_s * _BACK_OFF, _LONGEST_WAIT_S)
                self._owner = self._group.membership.owner(self._name)
                continue
            lock = StoreItem(_PREFETCH if flight.prefetch else _DEMAND)
            if (added := (yield Command("add", [self._lock], [lock], self._group.settings.lease_s))) is None:
                break
            self._locked = bool(added)
        self._group.seen(flight.key, None)
        self._source, self._version, self._heard_s = "origin", self._group.new_version(), self._group.clock.now()
        self._transfer = self._group.upstream.fetch(self._request, self)

    def _deliver(self, label: items.Label, chunks: list[Chunk]) -> None:
        flight = self._flight
        self._source = "local" if self._owner == self._group.membership.own else "peer"
        self._version, self._size_bytes = label.version, 0 if flight.prefetch else label.size_bytes
        self._group.seen(flight.key, label.size_bytes)
        self._finish()
        flight.nearby = True
        if flight.prefetch:
            # It is where it should be. A client that has joined this flight is turned away, and looks for itself.
            flight.on_head(Head(204, {}))
        else:
            waited = "fwd=uri-miss; collapsed" + ("; detail=prefetch" if self._awaited == _PREFETCH else "")
            status = f"{cache_status.GROUP}; " + (waited if self._awaited else f"hit; detail={self._source}")
            flight.on_head(Head(label.head.status, label.head.headers | {"cache-status": status}))
            if self._wanted and label.size_bytes:
                flight.on_data(joined(chunks))
        if self._wanted:
            flight.on_end()

    def on_head(self, head: Head) -> None:
        self._head, self._heard_s = head, self._group.clock.now()
        if cache_status.spared_upstream(head.headers.get("cache-status", "")):
            self._source = "aggregator"
        self._flight.on_head(head)

    def on_data(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._size_bytes, self._heard_s = self._size_bytes + len(chunk), self._group.clock.now()
        self._flight.on_data(chunk)

    def on_end(self) -> None:
        self._transfer = None
        self._served = bool(self._flight.readers)
        self._group.seen(self._flight.key, self._size_bytes if self._locked else None)
        self._flight.on_end()
        self._steps = self._keep()
        self.start()

    def _keep(self) -> _Steps:
        assert self._head
        status, headers = self._head.status, semantics.received(self._head.headers, None)
        # The stores know no variants and no expiry, so a response that has either is not kept.
        plain = not variants.varied_names(headers) and freshness.stated_lifetime_s(headers) is None
        keep = plain and status in freshness.WITH_CONTENT and freshness.storable(self._request.headers, status, headers)
        if self._locked and keep and self._size_bytes <= self._owner.capacity_bytes:
            headers.pop("cache-status", None)
            head = Head(status, headers | {"content-length": str(self._size_bytes)})
            body, self._chunks = joined(self._chunks), []
            if cut := items.cut(self._name, self._version, head, body, self._group.settings.slot_bytes):
                yield Command("set", list(cut), list(cut.values()))
        self._finish()

    def on_error(self, failure: Failure) -> None:
        self._transfer = None
        self._finish()
        self._flight.on_error(failure)

    def watch(self) -> None:
        """Called once a period: renews the lock, and gives up on whoever has fallen silent."""
        settings, silent_s = self._group.settings, self._group.clock.now() - self._heard_s
        if self._locked and not self._over:
            self._tell("touch")
        if self._command and (self._owner.name not in self._group.membership.members or silent_s > settings.patience_s):
            self._locked = False
            self._group.store_of(self._owner).reset()
            self._advance(None)
        elif self._transfer and silent_s > (settings.upstream_timeout_s or silent_s):
            self._size_bytes += self._transfer.cancel()
            self.on_error(Failure(f"no answer for {settings.upstream_timeout_s:g} s", timed_out=True))

    def pause(self) -> None:
        pass

    def resume(self) -> None:
        pass

    def cancel(self) -> int:
        self._wanted = False
        if self._transfer:
            self._size_bytes += self._transfer.cancel()
        self._finish()
        return 0

    def abandon(self) -> None:
        self._locked = False
        self.cancel()

    def _finish(self) -> None:
        if self._over:
            return
        self._over, self._command, self._transfer = True, None, None
        if self._locked:
            self._tell("delete")
        flight, group = self._flight, self._group
        group.finished(self)
        # A fetch that was given up before its head came has no known source.
        if flight.media and self._source and (self._head or self._source != "origin"):
            what = self._source, self._version, flight.prefetch, not flight.prefetch or self._served
            moved = self._size_bytes, self._peer_bytes, self._head.headers.get("cache-status", "") if self._head else ""
            group.log(events.EdgeFetch(group.clock.now(), self._started_s, *what, *moved))
