"""Who is in the group: each edge announces itself, and is dropped when it says goodbye or falls silent.

A datagram is an HMAC-SHA256 under the group's secret, then JSON. It bears its time, so a replay changes nothing.
"""

import hmac
import json
from collections.abc import Callable
from functools import lru_cache

from cache_node.group.ring import Ring, ring_of
from cache_node.group.settings import GroupSettings, Member
from dashcore.clock import Clock

_SEAL_BYTES = 32
"""The length of an HMAC-SHA256."""
_GREETING_S = 0.01
"""How long an edge waits before it answers a newcomer. It is our choice."""


def seal(secret: bytes, member: Member, time_s: float, leaving: bool = False) -> bytes:
    """Returns the datagram with which a member announces itself, or says goodbye."""
    text = json.dumps([member, time_s, leaving]).encode()
    return hmac.digest(secret, text, "sha256") + text


@lru_cache(maxsize=64)
def _opened(secret: bytes, datagram: bytes) -> tuple[Member, float, bool] | None:
    """Returns what `seal` was given, or None if the datagram was not made with this secret."""
    text = datagram[_SEAL_BYTES:]
    if not hmac.compare_digest(datagram[:_SEAL_BYTES], hmac.digest(secret, text, "sha256")):
        return None
    member, time_s, leaving = json.loads(text)
    return Member(*member), time_s, leaving


class Membership:
    """Who is in the group, as far as one edge has heard."""

    def __init__(
        self, own: Member, settings: GroupSettings, secret: bytes, clock: Clock, send: Callable[[bytes], None]
    ) -> None:
        self.own = own
        self.members = {own.name: own}
        self._settings = settings
        self._secret = secret
        self._clock = clock
        self._send = send
        self._sent_s: dict[str, float] = {}
        self._heard_s: dict[str, float] = {}
        self._ring: Ring | None = None
        self._greeting = False
        self._speaking = settings.distributed

    def owner(self, key: str) -> Member:
        if len(self.members) == 1:
            return next(iter(self.members.values()))
        if self._ring is None:
            self._ring = ring_of(frozenset(self.members.values()))
        return self._ring.owner(key)

    def announce(self) -> None:
        self._greeting = False
        if self._speaking:
            self._send(seal(self._secret, self.own, self._clock.now()))

    def stop(self, say_goodbye: bool) -> None:
        if self._speaking and say_goodbye:
            # It must bear a later time than an announcement of this same moment, or it would count as a replay.
            self._send(seal(self._secret, self.own, self._clock.now() + 1e-6, leaving=True))
        self._speaking = False

    def heard(self, datagram: bytes) -> None:
        opened = _opened(self._secret, datagram)
        if not opened or not self._settings.distributed:
            return
        member, sent_s, leaving = opened
        now_s = self._clock.now()
        name = member.name
        is_old = abs(now_s - sent_s) > self._settings.silence_s
        is_replay = name in self._sent_s and sent_s <= self._sent_s[name]
        if is_old or is_replay or name == self.own.name:
            return
        self._sent_s[name] = sent_s
        if leaving:
            self._drop(name)
            return
        self._heard_s[name] = now_s
        if self.members.get(name) != member:
            self.members[name] = member
            self._ring = None
            # A newcomer need not wait a whole period to learn of us. One answer does for all that came together.
            if not self._greeting:
                self._greeting = True
                self._clock.call_later(_GREETING_S, self.announce)

    def drop_silent(self) -> None:
        limit_s = self._clock.now() - self._settings.silence_s
        for name in [name for name, heard_s in self._heard_s.items() if heard_s < limit_s]:
            self._drop(name)

    def _drop(self, name: str) -> None:
        if self._heard_s.pop(name, None) is not None:
            del self.members[name]
            self._ring = None
