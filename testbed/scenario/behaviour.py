"""How long viewers watch, where they seek and how long they wait: as a scenario says it, and as drawn for one."""

import math
from collections.abc import Callable, Iterator
from random import Random
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from dashcore.units import format_duration
from players.session.playback import Habits
from testbed.scenario.values import MAX_TIME_S, Section, Time

if TYPE_CHECKING:
    from testbed.scenario.schema import ClientSection

TYPICAL: Literal["typical"] = "typical"
MAX_SEEKS = 1000
# Fitted to Finamore et al.: a fifth of views are whole, and 60 % cover a fifth of the title at most.
_WHOLE_VIEWS, _SHARE_EXPONENT = 0.2, 5.6
# Fitted to Krishnan and Sitaraman: after 2 s of start-up, 5.8 % leave each second; stalls of 1 % of the title's length
# cost 5 % of the time played.
_GRACE_S, _LEAVING_PER_S, _STALL_COST = 2.0, 0.058, 5.1
_TIME: TypeAdapter[float] = TypeAdapter(Time)


class Spread(Section):
    """A time that is drawn: exponential with a `mean`, or log-normal with a `median` and a `sigma`."""

    mean: Time | None = None
    median: Time | None = None
    sigma: float | None = Field(None, ge=0, le=5)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_dump(exclude_none=True).keys() not in ({"mean"}, {"median", "sigma"}):
            raise InputError('write { mean = "3min" }, or { median = "1min", sigma = 1.2 }')
        if not (self.mean or self.median):
            raise InputError("it must be more than zero")
        return self

    def draw(self, luck: Random) -> float:
        drawn_s = (self.mean or self.median or 0) * (
            luck.expovariate(1) if self.mean else luck.lognormvariate(0, self.sigma or 0)
        )
        return min(drawn_s, MAX_TIME_S)


def draw_s(time: float | Spread, luck: Random) -> float:
    return time.draw(luck) if isinstance(time, Spread) else time


def _gap(given: Any) -> float | Spread:
    return Spread.model_validate(given) if isinstance(given, dict) else _TIME.validate_python(given)


def _limit(given: Any) -> float | Spread | str:
    if isinstance(given, str) and given.strip()[:1].isalpha():
        if given.strip().lower() != TYPICAL:
            raise InputError(f'{given!r} is no time and no model; write "90s", {{ mean = "3min" }} or "{TYPICAL}"')
        return TYPICAL
    if not (limit := _gap(given)):
        raise InputError("it must be more than zero; for no limit, leave the key out")
    return limit


def _dump(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_dump, value))
    if isinstance(value, Section):
        return value.model_dump(exclude_none=True)
    return value if isinstance(value, str) else format_duration(value)


Gap = Annotated[float | Spread, PlainValidator(_gap), PlainSerializer(_dump)]
Limit = Annotated[float | Spread | Literal["typical"], PlainValidator(_limit), PlainSerializer(_dump)]


class Seek(Section):
    """An entry of `seeks`. Both times are positions in the title."""

    at: Time
    to: Time


class DrawnSeeks(Section):
    """Seeks at random moments of play, to anywhere in the title or else forward `by` some distance."""

    every: Time
    by: Gap | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every < 1 or self.by == 0:
            raise InputError("every must be 1s or more, and by more than zero")
        return self

    def draw(self, length_s: float, luck: Random) -> Iterator[tuple[float, float]]:
        to_s = 0.0
        for _ in range(MAX_SEEKS):
            at_s = to_s + self.every * luck.expovariate(1)
            to_s = luck.uniform(0, length_s) if self.by is None else at_s + draw_s(self.by, luck)
            yield at_s, to_s


def _seeks(given: Any) -> list[Seek] | DrawnSeeks:
    if isinstance(given, dict) and not given.keys() & {"at", "to"}:
        return DrawnSeeks.model_validate(given)
    if not isinstance(given, list) or len(given) > MAX_SEEKS:
        raise InputError(f'write [{{ at = "30s", to = "5min" }}] with up to {MAX_SEEKS}, or {{ every = "2min" }}')
    seeks, landed_s = TypeAdapter(list[Seek]).validate_python(given), 0.0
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
    for number, seek in enumerate(seeks if isinstance(seeks, list) else (), 1):
        with naming(f"seeks.{number}"):
            if (far_s := max(seek.at, seek.to)) >= longest_s:
                raise InputError(f"{far_s:g} s is not within the title, which lasts {longest_s:g} s")


def habits_of(
    client: "ClientSection", length_s: float, logged_s: float | None, luck: Callable[[str], Random]
) -> Habits:
    """`logged_s` is what a log says was watched. Each key has its own luck, so that changing one moves no other."""
    watch_s = logged_s if logged_s is not None else _watch_s(client.watch, length_s, luck("watch"))
    seeks, played_s, landed_s = list[tuple[float, float]](), 0.0, 0.0
    stated = client.seeks
    wanted = ((s.at, s.to) for s in stated) if isinstance(stated, list) else stated.draw(length_s, luck("seeks"))
    for at_s, to_s in wanted:
        reached_s = played_s + at_s - landed_s
        if at_s >= length_s or (watch_s is not None and reached_s >= watch_s):
            break
        if to_s >= length_s:
            watch_s = reached_s  # To seek past the end is to leave.
            break
        seeks.append((at_s, to_s))
        played_s, landed_s = reached_s, to_s
    habits = Habits(watch_s, seeks)
    if client.patience == TYPICAL:
        start_s = _GRACE_S + luck("patience").random() / _LEAVING_PER_S
        return Habits(habits.planned_s(length_s), seeks, start_s, None, length_s / _STALL_COST)
    patience_s = None if client.patience is None else draw_s(client.patience, luck("patience"))
    return habits._replace(start_patience_s=patience_s, stall_patience_s=patience_s)


def _watch_s(watch: Limit | None, length_s: float, luck: Random) -> float | None:
    if watch == TYPICAL:
        return None if luck.random() < _WHOLE_VIEWS else length_s * math.pow(luck.random(), _SHARE_EXPONENT)
    return None if watch is None else draw_s(watch, luck)
