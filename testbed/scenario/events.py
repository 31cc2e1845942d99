"""The `[[events]]` table: when servers crash, start and are flushed, and when the edges of a group come and go."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from dashcore.errors import InputError
from dashcore.lives import Life
from testbed.scenario.links import Outage
from testbed.scenario.values import MAX_TIME_S, Name, Section, Time

_ACTIONS_OF_NODES = ("crash", "start", "flush")
_ACTIONS_OF_EDGES = ("join", "leave", "crash", "cut")
_STARTS = ("start", "join")
_START_UP_S = 60.0
"""How long after its start a server may still be getting ready, as a program does in a fast run. Our choice."""


class EventSection(Section):
    """Each `[[events]]` table makes something happen to a `node`, or to an `edge` of an edge group. One server's
    events at one time happen in the order in which they are written. A server whose first event starts it is down until
    then. See [crashing a server](how-to/crash-a-server.md).

    - `"crash"` ends a server and resets its connections. A cache loses its store, its `preload` and all that its
      policies have learnt, but the host still forwards packets.
    - `"start"` starts a node, and `"join"` an edge. A cache starts empty.
    - `"flush"` empties the store of a node's cache, and leaves its connections and running fetches alone.
    - `"leave"` makes an edge say goodbye to its group, finish what is under way, and turn new requests away.
    - `"cut"` takes an edge's uplink down.

    A viewer or a cache whose servers are all down keeps asking until a minute after the last `"start"`. After that,
    such a viewer fails the run.
    """

    at: Time
    """When it happens, from the start of the run."""
    node: Name | None = None
    """The name of a graph's node, or `"steering"` for the steering server. The kind `lan` has `"cache"` and `"origin"`,
    and `edge-group` has `"origin"`, `"aggregator"`, `"edge1"` and so on."""
    edge: int | None = Field(None, ge=1)
    """With `topology.kind = "edge-group"`: the number of an edge."""
    action: Literal["crash", "start", "flush", "join", "leave", "cut"]
    """What happens, as listed above."""
    duration: Time | None = None
    """How long a `"cut"` lasts. Left out, it is the rest of the run."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.node is None) == (self.edge is None):
            raise InputError('give either a node, as in node = "cache", or the number of an edge, as in edge = 2')
        if self.node and self.action not in _ACTIONS_OF_NODES:
            raise InputError(
                f'a node can "crash", "start" or "flush"; "{self.action}" goes with the number of an edge of a group'
            )
        if self.edge and self.action not in _ACTIONS_OF_EDGES:
            raise InputError(f'"{self.action}" goes with the name of a node; write node = "edge{self.edge}"')
        if self.duration is not None and (self.action != "cut" or not self.duration):
            way_back = 'a node back, add a "start"' if self.node else 'an edge back, add a "join"'
            raise InputError(f"only a cut has a duration, above zero; to bring {way_back}")
        return self

    @property
    def starts(self) -> bool:
        return self.action in _STARTS


def lives(events: Sequence[EventSection], who: str) -> list[Life]:
    """Returns the spans in which a server is up, from its own events. If the first starts it, it is down until then."""
    own = sorted((event for event in events if event.action != "cut"), key=lambda event: event.at)
    spans = []
    if not own or not own[0].starts:
        spans.append(Life(start_s=0.0))
    for event in own:
        is_up = bool(spans) and spans[-1].end_s is None
        if is_up == event.starts:
            state = "up" if is_up else "down"
            raise InputError(f"{who} cannot {event.action} at {event.at:g} s: it is {state} then")
        if event.starts:
            spans.append(Life(start_s=event.at))
        elif event.action == "flush":
            spans[-1] = spans[-1]._replace(flushes_s=(*spans[-1].flushes_s, event.at))
        else:
            spans[-1] = spans[-1]._replace(end_s=event.at, crashes=event.action == "crash")
    return spans


def cuts(events: Sequence[EventSection], edge: int) -> list[Outage]:
    """Returns the outages of an edge's uplink. A cut with no duration lasts for good."""
    own = [event for event in events if event.edge == edge and event.action == "cut"]
    return [Outage.model_construct(at=event.at, duration=event.duration or MAX_TIME_S) for event in own]


def retries_until_s(events: Sequence[EventSection]) -> float:
    """Returns until when a viewer or a cache keeps asking servers that are down, since one is yet to start."""
    return max((event.at + _START_UP_S for event in events if event.action == "start"), default=0.0)
