"""Asks a viewer's policy for an order, and remembers where each viewer has been sent.

A server's load has two parts. The viewers whom the director steers count where it sent them last, from that moment on
and until they fail to ask again. All others count where a cache has reported them. So nobody counts twice, and a crowd
that arrives between two polls is still spread out.

A steering server that crashes forgets where it has sent its viewers.
"""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dashcore.clock import Clock
from dashcore.errors import RunError, unknown
from dashcore.http.steering import Throughputs
from dashcore.plugins.names import label_of
from origin.steering import STEERINGS, Priority, Report, Server, Steering, checked_ttl_s
from origin.steering.monitor import Monitor
from origin.steering.settings import Distance, SteeredViewer, SteeringSettings

_GRACE_S = 2.0
"""A viewer whose next question is this late is taken to have left. It is our choice."""


class Decision(NamedTuple):
    """What a viewer is told."""

    order: Sequence[str]
    """The names of all their servers."""
    ttl_s: float


@dataclass
class _Followed:
    """A viewer, and what has been heard from them and told to them."""

    viewer: SteeredViewer
    policy: Steering
    title: str = ""
    pathway: str | None = None
    throughputs_bps: dict[str, float] = field(default_factory=dict)
    order: Sequence[str] = ()
    expires_s: float = -math.inf
    has_asked: bool = False
    """Whether they have put a question since they got their manifest."""


class Director:
    """Decides for all viewers of one steering server."""

    def __init__(self, settings: SteeringSettings, clock: Clock, monitors: Mapping[str, Monitor]) -> None:
        self._clock = clock
        self._monitors = monitors
        self._names = {server.pathway: server.name for server in settings.servers}
        self._viewers: dict[str, _Followed] = {}
        policies: dict[str, Steering] = {}
        for viewer in settings.viewers:
            kind = repr((viewer.policy, viewer.options))
            if kind not in policies:
                policies[kind] = STEERINGS.create(viewer.policy, viewer.options, settings.seed + len(policies))
            self._viewers[viewer.session] = _Followed(viewer, policies[kind])
        self._own_sessions = {zlib.crc32(session.encode()) for session in self._viewers}
        self._sent_to: dict[str, dict[str, _Followed]] = {name: {} for name in monitors}
        """By server and by session: the viewers whose order starts with that server."""

    def knows(self, session: str) -> bool:
        return session in self._viewers

    def for_manifest(self, session: str, title: str) -> Decision:
        """Returns the order that a viewer's manifest is to state. A live one's reloads get the order in force."""
        followed = self._viewers[session]
        if followed.title == title and self._clock.now() < followed.expires_s:
            return self._in_force(followed)
        followed.title = title
        followed.has_asked = False
        return self._decide(followed)

    def for_question(self, session: str, title: str, report: Throughputs) -> Decision:
        """Answers a player's question."""
        followed = self._viewers[session]
        for pathway, throughput_bps in report.items():
            if pathway in self._names:
                followed.pathway = self._names[pathway]
                if throughput_bps:
                    followed.throughputs_bps[followed.pathway] = throughput_bps
        is_first = not followed.has_asked and followed.title == title
        followed.has_asked = True
        followed.title = title
        # Players ask as soon as they have the manifest, whose order has only just been decided.
        if is_first and self._clock.now() < followed.expires_s:
            followed.expires_s = self._clock.now() + math.ceil(followed.expires_s - self._clock.now())
            return self._in_force(followed)
        return self._decide(followed)

    def _in_force(self, followed: _Followed) -> Decision:
        return Decision(followed.order, max(round(followed.expires_s - self._clock.now()), 1))

    def _decide(self, followed: _Followed) -> Decision:
        now_s = self._clock.now()
        viewer = followed.viewer
        if followed.order:
            self._sent_to[followed.order[0]].pop(viewer.session, None)
        distances = viewer.distances_at(now_s)
        report = Report(
            viewer=viewer.name,
            title=followed.title,
            time_s=now_s,
            pathway=followed.pathway,
            throughputs_bps=dict(followed.throughputs_bps),
        )
        servers = [self._server(name, distance, followed.title) for name, distance in distances.items()]
        answer = followed.policy.steer(report, servers)
        try:
            decision = _checked(answer, followed.policy.ttl_s, list(distances))
        except ValueError as error:
            raise RunError(f"the steering policy {label_of(viewer.policy)}: {error}") from None
        followed.order = decision.order
        followed.expires_s = now_s + decision.ttl_s
        self._sent_to[decision.order[0]][viewer.session] = followed
        return decision

    def _server(self, name: str, distance: Distance, title: str) -> Server:
        """Returns a server as a policy sees it."""
        monitor = self._monitors[name]
        sent = self._sent_to[name]
        overdue_s = self._clock.now() - _GRACE_S
        for session in [session for session, each in sent.items() if each.expires_s < overdue_s]:
            del sent[session]
        segments_held = monitor.segments_held.get(title, 0)
        return Server(
            name=name,
            distance_s=distance.round_trip_s,
            hops=distance.hops,
            load=len(sent) + len(monitor.sessions - self._own_sessions),
            holds_title=segments_held > 0 or any(each.title == title for each in sent.values()),
            segments_held=segments_held,
            up=monitor.up,
        )


def _checked(answer: Any, ttl_s: float, names: Sequence[str]) -> Decision:
    """Reads what a policy has returned, and raises ValueError if it is no order of these servers."""
    order = answer
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], list | tuple)
    if is_pair or isinstance(answer, Priority):
        order, ttl_s = answer
    # A set has no order, and so would make runs differ.
    if isinstance(order, str | set | frozenset) or not isinstance(order, Iterable):
        raise ValueError(f"steer must return a list of servers, or Priority(order, ttl_s), and not {order!r:.80}")
    chosen = []
    for each in order:
        name = each.name if isinstance(each, Server) else each
        if not isinstance(name, str):
            raise ValueError(f"an order holds servers or their names, and not {each!r:.80}")
        if name not in names:
            raise ValueError(unknown("server", name, names))
        chosen.append(name)
    # The others are added so that a viewer whose chosen servers fail has somewhere to go.
    return Decision(list(dict.fromkeys([*chosen, *names])), math.ceil(checked_ttl_s(ttl_s)))
