"""The key `moves`, which says when a viewer's access link moves to another node.

`testbed.planning.deploying.moves` draws one viewer's moves from it.
"""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, TypeAdapter, field_validator, model_validator

from dashcore.errors import InputError
from testbed.scenario.behaviour import Gap, Spread
from testbed.scenario.values import Name, Section, Time

# All three are our choice.
USUAL_OUTAGE_S = 0.1
MAX_MOVES = 10_000
_LEAST_GAP_S = 1.0


class MoveSection(Section):
    """`moves` takes a viewer's access link to another node of a graph, and the viewer loses every connection. It stops
    moving once it has fetched all that it will watch. Listed moves and random ones both take these keys. See [moving a
    viewer](how-to/move-a-viewer.md)."""

    to: Name | list[Name]
    """A node, a pattern with a star, or a list of them. The viewer draws one of those nodes where it is not. If there
    is none, it loses its connections and stays."""
    outage: Time = USUAL_OUTAGE_S
    """How long the access link carries nothing. The default is our choice, and not a measurement."""
    notice: Time | None = None
    """How long ahead the viewer tells its old and its new cache of the move. It does not with `"0s"`, or if its server
    stays the same. Left out, it is 5 s for a cache whose prefetch policy plans for arriving viewers, and otherwise
    none."""

    @field_validator("to", mode="before")
    @classmethod
    def _names(cls, to: Any) -> Any:
        names = to if isinstance(to, list) else [to]
        if not names or not all(isinstance(name, str) and name for name in names):
            raise InputError(f"give a node's name in quotes, or a list of them, not {to!r}")
        return to

    @property
    def destinations(self) -> list[str]:
        """The names and patterns of `to`."""
        return [self.to] if isinstance(self.to, str) else self.to


class ListedMove(MoveSection):
    """`moves = [{ at = "60s", to = "harbour" }]` lists a viewer's moves, in the order in which they happen."""

    at: Time
    """When the move happens, from the start of the run. A viewer who arrives later starts at the new place."""


class DrawnMoves(MoveSection):
    """`moves = { every = { mean = "1min" }, to = "edge*" }` makes one move follow another. They end after three times
    the time that the viewer means to watch, plus two minutes."""

    every: Gap
    """The time from the viewer's arrival to the first move, and between moves. It, or its mean or median, is 1 s or
    more, and longer than the `outage`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        every = self.every
        usual_gap_s = (every.mean or every.median or 0) if isinstance(every, Spread) else every
        if usual_gap_s < _LEAST_GAP_S or usual_gap_s <= self.outage:
            raise InputError(f"every must be {_LEAST_GAP_S:g}s or more, and longer than the outage")
        return self


def _moves(given: Any) -> list[ListedMove] | DrawnMoves:
    if isinstance(given, dict) and "at" not in given:
        return DrawnMoves.model_validate(given)
    if not isinstance(given, list) or len(given) > MAX_MOVES:
        raise InputError(
            f'write [{{ at = "60s", to = "harbour" }}] with up to {MAX_MOVES:,}, or {{ every = "1min", to = "edge*" }}'
        )
    moves = TypeAdapter(list[ListedMove]).validate_python(given)
    for number, (before, move) in enumerate(pairwise(moves), 2):
        back_s = before.at + before.outage
        if move.at <= before.at or move.at < back_s:
            raise InputError(
                f"move {number} at {move.at:g} s does not come after the one before, which is over at {back_s:g} s; "
                "list them in the order in which they happen"
            )
    return moves


def _dump(moves: Any) -> Any:
    if isinstance(moves, list):
        return [_dump(move) for move in moves]
    return moves.model_dump(exclude_none=True)


Moves = Annotated[list[ListedMove] | DrawnMoves, PlainValidator(_moves), PlainSerializer(_dump)]
