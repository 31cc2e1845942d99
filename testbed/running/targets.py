"""What `--until` asks for: for each metric, the half-width that its intervals are to stay within."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.accounting.metrics import METRICS
from testbed.roles import declared_metric

DEFAULT_CAP = 100
"""The most repeats, where the user names no number. It is our choice."""
_EXAMPLE = "qoe_lin=0.05"

OwnMetrics = Sequence[Callable[[Any], float | None]]


@dataclass(frozen=True)
class Targets:
    """How narrow a study's intervals are to become."""

    half_widths: Mapping[str, float]
    """By metric, in the unit of its column in summary.csv."""
    own_metrics: OwnMetrics = ()
    """The user's functions, of which some may be among those metrics."""

    def __str__(self) -> str:
        return " and ".join(f"± {width:g} in {metric}" for metric, width in self.half_widths.items())


def _half_width(given: object) -> float:
    """Reads a half-width, which as text may have a decimal comma."""
    value = given
    if isinstance(given, str):
        text = given.strip().removeprefix("±").strip()
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise InputError(f"{text} can be read in two ways; write {text.replace(',', '')} or use a decimal point")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise InputError(
                f"{given!r} is no plain number; give the half-width in the metric's own unit, so that hit_rate=1 is "
                "one point of hit rate"
            ) from None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"the half-width must be a number above zero, and not {given!r}")
    return float(value)


def _entries(given: object) -> Iterator[tuple[str, object]]:
    """Yields each metric with its half-width as the user gave it."""
    if isinstance(given, Mapping):
        yield from ((str(metric), width) for metric, width in given.items())
    elif isinstance(given, list | tuple):
        for each in given:
            yield from _entries(each)
    elif isinstance(given, str):
        # A comma before a digit is a decimal one, and parts nothing.
        for entry in re.split(r"\s*[,;]\s*(?=[^\W\d])", given):
            metric, equals, width = entry.partition("=")
            if not equals:
                raise InputError(f"write a metric and a half-width, like {_EXAMPLE}, and not {entry!r}")
            yield metric.strip(), width
    else:
        raise InputError(f'give a dict like {{"qoe_lin": 0.05}}, and not {given!r:.60}')


def read_targets(given: object, own_metrics: OwnMetrics = ()) -> Targets:
    """Checks the value of `--until` or `until=`: a dict, text like `qoe_lin=0.05,stall_s=1`, or a list of those."""
    known = [*METRICS, *(function.__name__ for function in own_metrics)]
    half_widths: dict[str, float] = {}
    with naming("--until"):
        for metric, value in _entries(given):
            if metric not in known and not declared_metric(metric):
                raise InputError(unknown("metric", metric, known))
            with naming(metric):
                width = _half_width(value)
            if half_widths.setdefault(metric, width) != width:
                raise InputError(f"{metric} has two half-widths; give one")
        if not half_widths:
            raise InputError(f"name a metric and a half-width, like {_EXAMPLE}")
    return Targets(half_widths, own_metrics)
