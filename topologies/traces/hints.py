"""What a user says of a file that does not say it itself, and the words that tell them how."""

import re
from typing import Any, NamedTuple

from dashcore.errors import InputError
from dashcore.units import parse_duration
from topologies.traces.names import Name, Unit, rate_unit

PACKETS = Unit("packets", 0.0)


class Hints(NamedTuple):
    """What the user has said of a trace's units and columns."""

    time: Unit | None = None
    step_s: float | None = None
    """How long each row lasts, in a file with no times."""
    rate: Unit | None = None
    time_column: str | None = None
    rate_column: str | None = None


def parse_hints(units: str | None = None, column: str | None = None) -> Hints:
    """`units` is TIME,RATE or either alone. `column` is the rate's, or TIME,RATE: each a name, or a number from 1."""
    found: dict[str, Any] = {}
    for part in filter(None, map(str.strip, (units or "").split(","))):
        name = Name(part)
        value: float | Unit
        if re.match(r"[\d.]", part) and parse_duration(part):
            key, value = "step_s", parse_duration(part)
        elif rate := PACKETS if part.lower() == PACKETS.name else rate_unit(part):
            key, value = "rate", rate
        elif name.is_unit and name.time_unit and not name.is_other_measure:
            key, value = "time", name.time_unit
        else:
            raise InputError(f"{part!r} is no clear unit of time or rate; write the units like ms,kbit or s,kB/s")
        if found.setdefault(key, value) != value or found.keys() >= {"time", "step_s"}:
            raise InputError(f"{units!r} is not one unit of time and one of rate; write them like ms,kbit")
    time_column, _, rate_column = (part.strip() for part in (column or "").rpartition(","))
    return Hints(time_column=time_column or None, rate_column=rate_column or None)._replace(**found)


def say_units(example: str) -> str:
    return f'state the units, like trace_units = "{example}" in a scenario, or --units {example} for inspect'


def say_column(example: str) -> str:
    return f'choose, like trace_column = "{example}" in a scenario, or --column "{example}" for inspect'


def agreed(stated: Unit | None, hinted: Unit | None, column: str) -> Unit | None:
    if stated and hinted and stated.size != hinted.size:
        raise InputError(f"{column} is in {stated.name}, not {hinted.name}; leave that unit out, or mend the header")
    return stated or hinted
