"""Metrics that a user writes: each is a function of one viewer's session, and becomes a column of the summary."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from dashcore.errors import InputError, unknown
from dashcore.events import Record, read_log
from dashcore.plugins import finding as plugins


@dataclass(frozen=True)
class Viewing:
    """One viewer in one run, as a metric of your own is given it."""

    segments: pd.DataFrame
    """Its rows of segments.csv, in the order of arrival. They include audio, and segments that were never played."""
    summary: Mapping[str, Any]
    """Its row of summary.csv."""
    run: Record
    """The run's run.json."""
    _log: Path

    @cached_property
    def video(self) -> pd.DataFrame:
        """Those of `segments` that are video, and were played."""
        return self.segments[(self.segments["kind"] == "video") & (self.segments["watched_s"] > 0)]

    @cached_property
    def events(self) -> list[Record]:
        """Its player's whole log. Each event is a dict with `event`, `time_s` and keys of its own."""
        return list(read_log(self._log)) if self._log.exists() else []


Metric = Callable[[Viewing], float | None]
Given = Sequence[Metric | str | os.PathLike[str]] | Metric | str


def _in_file(name: str) -> list[Metric]:
    """FILE.py:FUNCTION, or all of a file's own functions whose names do not start with an underscore."""
    file, wanted = plugins.plugin_file(name) or Path(name), name.rpartition(":")[2]
    if file.suffix != ".py":
        raise InputError(f"{name}: a metric is a Python file, or FILE.py:FUNCTION")
    module = plugins.load_module(str(file))
    found = {key: each for key, each in vars(module).items() if isinstance(each, FunctionType)}
    if plugins.plugin_file(name):
        if wanted not in found:
            raise InputError(f"{file}: {unknown('function', wanted, found)}")
        return [found[wanted]]
    own: list[Metric] = [each for key, each in found.items() if each.__module__ == module.__name__ and key[0] != "_"]
    if not own:
        raise InputError(f"{file} has no function; 'testbed new metric NAME' writes an example")
    return own


def resolve(given: Given) -> dict[str, Metric]:
    """By their names, which become those of columns."""
    metrics: dict[str, Metric] = {}
    for entry in [given] if callable(given) or isinstance(given, str | os.PathLike) else given:
        for function in [entry] if callable(entry) else _in_file(os.fspath(entry)):
            name = getattr(function, "__name__", "")
            if not name.isidentifier():
                raise InputError("a metric's name is its column's, so write it with def, and not as a lambda")
            if metrics.setdefault(name, function) is not function:
                raise InputError(f"two metrics are named {name}")
    return metrics


def _value(name: str, function: Metric, viewing: Viewing) -> float:
    where = f"for client {viewing.summary['client']} of {viewing.summary['run']}"
    try:
        value = function(viewing)
    except Exception as error:
        plugins.user_files.add(getattr(getattr(function, "__code__", None), "co_filename", ""))
        raise InputError(f"the metric {name} failed {where}: {plugins.explain(error)}") from error
    if value is None or value is pd.NA:
        return math.nan
    if not isinstance(value, Real | np.bool_) or math.isinf(value):
        raise InputError(f"the metric {name} gave {value!r:.60} {where}; it must return one finite number, or None")
    return float(value)


def columns(
    metrics: Mapping[str, Metric],
    summary: pd.DataFrame,
    segments: pd.DataFrame,
    runs: Mapping[str, Record],
    folder: Path,
) -> dict[str, list[float]]:
    """An invalid run's viewers get no value, and nor does one who received nothing."""
    for name in metrics.keys() & set(summary):
        raise InputError(f"the metric {name} has the name of a built-in column; rename it")
    places, values = segments.groupby(["run", "client"]).indices, {name: list[float]() for name in metrics}
    for row in summary.to_dict("records"):
        at, run = places.get((row["run"], row["client"])), runs[row["run"]]
        for name, function in metrics.items():
            if at is None or not row["valid"]:
                values[name].append(math.nan)
                continue
            log = folder / run["id"] / f"client{row['client']}.jsonl"
            values[name].append(
                _value(name, function, Viewing(segments.iloc[at].reset_index(drop=True), row, run, log))
            )
    return values
