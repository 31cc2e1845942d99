"""The keys that say how long viewers watch, where they seek and how long they wait.

`testbed.planning.deploying.behaviour` draws one viewer's behaviour from them.
"""

from collections.abc import Iterator
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from dashcore.units import format_duration
from testbed.scenario.values import MAX_TIME_S, Section, Time

TYPICAL: Literal["typical"] = "typical"
"""Stands for the fits to published measurements in `watch` and in `testbed.planning.deploying.behaviour`."""
MAX_SEEKS = 1000
_TIME: TypeAdapter[float] = TypeAdapter(Time)


class Spread(Section):
    """Some times may be drawn at random: `{ mean = "3min" }` is exponential, and `{ median = "1min", sigma = 1.2 }` is
    log-normal. Each viewer draws their own, and all conditions of a repeat get the same draws."""

    mean: Time | None = None
    """The mean of an exponential distribution."""
    median: Time | None = None
    """The median of a log-normal distribution."""
    sigma: float | None = Field(None, ge=0, le=5)
    """With `median`: the standard deviation of the time's natural logarithm."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_dump(exclude_none=True).keys() not in ({"mean"}, {"median", "sigma"}):
            raise InputError('write { mean = "3min" }, or { median = "1min", sigma = 1.2 }')
        if not (self.mean or self.median):
            raise InputError("it must be more than zero")
        return self

    def draw(self, random: Random) -> float:
        if self.mean:
            drawn_s = self.mean * random.expovariate(1)
        else:
            drawn_s = (self.median or 0) * random.lognormvariate(0, self.sigma or 0)
        return min(drawn_s, MAX_TIME_S)


def draw_s(time: float | Spread, random: Random) -> float:
    """Returns a fixed time as it is, and draws any other."""
    return time.draw(random) if isinstance(time, Spread) else time


def _gap(given: Any) -> float | Spread:
    return Spread.model_validate(given) if isinstance(given, dict) else _TIME.validate_python(given)


def _limit(given: Any) -> float | Spread | str:
    if isinstance(given, str) and given.strip()[:1].isalpha():
        if given.strip().lower() != TYPICAL:
            raise InputError(f'{given!r} is no time and no model; write "90s", {{ mean = "3min" }} or "{TYPICAL}"')
        return TYPICAL
    limit = _gap(given)
    if not limit:
        raise InputError("it must be more than zero; for no limit, leave the key out")
    return limit


def _dump(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_dump, value))
    if isinstance(value, Section):
        return value.model_dump(exclude_none=True)
    return value if isinstance(value, str) else format_duration(value)


Gap = Annotated[float | Spread, PlainValidator(_gap), PlainSerializer(_dump)]
"""A time, or a distribution of times, such as that between seeks or the distance of one."""
Limit = Annotated[float | Spread | Literal["typical"], PlainValidator(_limit), PlainSerializer(_dump)]
"""How long a viewer watches or waits: a time, a distribution of times, or "typical"."""


class Seek(Section):
    """`seeks = [{ at = "30s", to = "5min" }]` lists a viewer's seeks, in the order in which they happen."""

    at: Time
    """The position in the title at which the viewer jumps."""
    to: Time
    """The position in the title to which the viewer jumps."""


class DrawnSeeks(Section):
    """`seeks = { every = "2min" }` makes a viewer seek at random moments. A seek past the end counts as leaving."""

    every: Time
    """The mean time played between two seeks, which is 1 s or more."""
    by: Gap | None = None
    """How far each seek skips forward. Without this key it goes to anywhere in the title."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every < 1 or self.by == 0:
            raise InputError("every must be 1s or more, and by more than zero")
        return self

    def draw(self, length_s: float, random: Random) -> Iterator[tuple[float, float]]:
        """Yields the position in the title at which each seek happens, and the position to which it goes."""
        to_s = 0.0
        for _ in range(MAX_SEEKS):
            at_s = to_s + self.every * random.expovariate(1)
            to_s = random.uniform(0, length_s) if self.by is None else at_s + draw_s(self.by, random)
            yield at_s, to_s


def _seeks(given: Any) -> list[Seek] | DrawnSeeks:
    if isinstance(given, dict) and not given.keys() & {"at", "to"}:
        return DrawnSeeks.model_validate(given)
    if not isinstance(given, list) or len(given) > MAX_SEEKS:
        raise InputError(f'write [{{ at = "30s", to = "5min" }}] with up to {MAX_SEEKS}, or {{ every = "2min" }}')
    seeks = TypeAdapter(list[Seek]).validate_python(given)
    landed_s = 0.0
    for number, seek in enumerate(seeks, 1):
        if seek.at < landed_s:
            raise InputError(
                f"seek {number} at {seek.at:g} s never comes, as the one before lands at {landed_s:g} s; "
                "list them in the order in which they happen"
            )
        if seek.at == seek.to:
            raise InputError(f"seek {number} goes nowhere")
        landed_s = seek.to
    return seeks


Seeks = Annotated[list[Seek] | DrawnSeeks, PlainValidator(_seeks), PlainSerializer(_dump)]


def check_seeks(seeks: Seeks, longest_s: float) -> None:
    """Refuses a listed seek that lies outside the longest title."""
    if not isinstance(seeks, list):
        return
    for number, seek in enumerate(seeks, 1):
        far_s = max(seek.at, seek.to)
        if far_s >= longest_s:
            with naming(f"seeks.{number}"):
                raise InputError(f"{far_s:g} s is not within the title, which lasts {longest_s:g} s")
