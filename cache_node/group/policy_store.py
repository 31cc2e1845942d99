"""An edge's store in the simulator, governed by the edge's own eviction and admission policies.

It takes the same commands as memcached, but keeps or drops all items of an object together, since a policy knows only
whole segments. Each object is entered in the `Store` of the edge's cache, which otherwise holds no segment. So the
policies are driven exactly as in any other cache, and an object is here for as long as that store keeps its entry.

An object is charged for whole slots, as in memcached, so that a policy and memcached's LRU compete for the same room.
"""

import sys
from typing import NamedTuple

from cache_node.entry import Entry, Key
from cache_node.group.items import Command, StoreItem
from cache_node.group.memory import MemoryStore
from cache_node.storage.store import Store
from dashcore.clock import Clock
from dashcore.fetch import Filler


class _StoredObject(NamedTuple):
    entry: Entry
    """Stands for the object in the cache's store."""
    head_name: str
    items: dict[str, StoreItem]


class PolicyStore:
    """An item store whose objects come and go as a cache's policies say."""

    def __init__(self, store: Store, slot_bytes: int, clock: Clock) -> None:
        self._store = store
        self._slot_bytes = slot_bytes
        self._clock = clock
        self._locks = MemoryStore(sys.maxsize, clock)
        self._objects: dict[str, _StoredObject] = {}
        """By the name of each of its items. Those that the store has dropped are cleared out now and then."""
        self._clear_out_at = 0

    def apply(self, command: Command) -> dict[str, StoreItem]:
        """Carries out a command, and returns the items that were got or written."""
        if command.verb == "set":
            return self._set(command)
        # Only locks are added, touched and deleted. A get may ask for a lock and an object at once.
        found = self._locks.apply(command)
        if command.verb == "get":
            found |= self._get(command)
        return found

    def _get(self, command: Command) -> dict[str, StoreItem]:
        found = {}
        for name in command.keys:
            stored = self._objects.get(name)
            if stored and stored.entry.stored:
                found[name] = stored.items[name]
                if command.for_client and name == stored.head_name:
                    self._store.touch(stored.entry, self._clock.now())
        return found

    def _set(self, command: Command) -> dict[str, StoreItem]:
        """Offers an object to the policies. As with memcached, the sender does not learn whether it stays."""
        items = dict(zip(command.keys, command.items, strict=True))
        segment = command.segment
        if segment is None:  # The edge that fetched it made no entry of the response, as with a redirection.
            return items
        # No request's target holds a "#". So the cache itself never finds this entry, and goes on asking the group.
        key = Key(f"{segment.key.target}#{segment.key.range}")
        entry = Entry(key, 200, {}, {})
        entry.append(Filler(len(items) * self._slot_bytes))
        segment.used_s = self._clock.now()
        self._store.add(entry, segment, {}, takes_slot=segment.index is not None)
        self._objects |= dict.fromkeys(items, _StoredObject(entry, head_name=command.keys[-1], items=items))
        if len(self._objects) > self._clear_out_at:
            self._objects = {name: stored for name, stored in self._objects.items() if stored.entry.stored}
            self._clear_out_at = 2 * len(self._objects)
        return items
