"""The `[edges]` and `[[events]]` tables: how a group of edges works, and when its edges come and go."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from cache_node.group.settings import Life
from dashcore.errors import InputError
from testbed.scenario.links import Outage
from testbed.scenario.values import MAX_TIME_S, Capacity, Section, Size, Time

MAX_EDGES = 200


class EventSection(Section):
    """An entry of `[[events]]`."""

    at: Time
    edge: int = Field(ge=1)
    action: Literal["join", "leave", "crash", "cut"]
    duration: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.duration is not None and (self.action != "cut" or not self.duration):
            raise InputError('only a cut has a duration, above zero; to bring an edge back, add a "join"')
        return self


class EdgesSection(Section):
    """The `[edges]` table."""

    count: int = Field(5, ge=1, le=MAX_EDGES)
    mode: Literal["distributed", "decentralized"] = "distributed"
    capacities: list[Capacity] | None = None
    """One for each edge, in place of cache.capacity."""
    aggregator: Size = 1_000_000_000
    announce: Time = 1.0
    silence: Time = 3.0
    lease: Time = 3.0
    patience: Time = 5.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.capacities is not None and len(self.capacities) != self.count:
            raise InputError(f"capacities needs one entry for each of the {self.count} edges")
        if self.announce < 0.01:
            raise InputError("announce must be 10ms or more")
        if min(self.silence, self.lease, self.patience) < 2 * self.announce:
            raise InputError("silence, lease and patience must each be at least twice announce, which is their clock")
        return self


def lives(events: Sequence[EventSection], edge: int) -> list[Life]:
    """Returns the spans of time in which an edge is up. One whose first event is a join is down until then."""
    own = [event for event in events if event.edge == edge and event.action != "cut"]
    own.sort(key=lambda event: event.at)
    spans = []
    if not own or own[0].action != "join":
        spans.append(Life(start_s=0.0))
    for event in own:
        is_up = bool(spans) and spans[-1].end_s is None
        if is_up == (event.action == "join"):
            state = "up" if is_up else "down"
            raise InputError(f"edge {edge} cannot {event.action} at {event.at:g} s: it is {state} then")
        if is_up:
            spans[-1] = spans[-1]._replace(end_s=event.at, crashes=event.action == "crash")
        else:
            spans.append(Life(start_s=event.at))
    return spans


def cuts(events: Sequence[EventSection], edge: int) -> list[Outage]:
    """Returns the outages of an edge's uplink. A cut with no duration lasts for good."""
    own = [event for event in events if event.edge == edge and event.action == "cut"]
    return [Outage.model_construct(at=event.at, duration=event.duration or MAX_TIME_S) for event in own]
