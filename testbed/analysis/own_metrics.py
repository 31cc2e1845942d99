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
from dashcore.plugins import loading, names
from testbed.folder.run_record import RunRecord


@dataclass(frozen=True)
class Viewing:
    """One viewer in one run, as a metric of your own is given it.

    The metric returns a number or None. Its name becomes a column of the summary, and it gets a place in the report.
    It is not called for an invalid run, or for a viewer who received nothing. A result folder does not remember it.
    """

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


MetricFunction = Callable[[Viewing], float | None]
Given = Sequence[MetricFunction | str | os.PathLike[str]] | MetricFunction | str


def _in_file(name: str) -> list[MetricFunction]:
    """Loads FILE.py:FUNCTION, or all of a file's own functions whose names do not start with an underscore."""
    file = names.plugin_file(name) or Path(name)
    wanted = name.rpartition(":")[2]
    if file.suffix != ".py":
        raise InputError(f"{name}: a metric is a Python file, or FILE.py:FUNCTION")
    module = loading.load_module(str(file))
    found = {key: each for key, each in vars(module).items() if isinstance(each, FunctionType)}
    if names.plugin_file(name):
        if wanted not in found:
            raise InputError(f"{file}: {unknown('function', wanted, found)}")
        return [found[wanted]]
    own: list[MetricFunction] = [
        each for key, each in found.items() if each.__module__ == module.__name__ and key[0] != "_"
    ]
    if not own:
        raise InputError(f"{file} has no function; 'testbed new metric NAME' writes an example")
    return own


def resolve(given: Given) -> dict[str, MetricFunction]:
    """Returns the user's functions by their names, which become those of columns."""
    metrics: dict[str, MetricFunction] = {}
    if callable(given) or isinstance(given, str | os.PathLike):
        given = [given]
    for entry in given:
        functions = [entry] if callable(entry) else _in_file(os.fspath(entry))
        for function in functions:
            name = getattr(function, "__name__", "")
            if not name.isidentifier():
                raise InputError("a metric's name is its column's, so write it with def, and not as a lambda")
            if metrics.setdefault(name, function) is not function:
                raise InputError(f"two metrics are named {name}")
    return metrics


def _value(name: str, function: MetricFunction, viewing: Viewing) -> float:
    """Calls a user's function, and checks what it returns."""
    where = f"for client {viewing.summary['client']} of {viewing.summary['run']}"
    try:
        value = function(viewing)
    except Exception as error:
        loading.user_files.add(getattr(getattr(function, "__code__", None), "co_filename", ""))
        raise InputError(f"the metric {name} failed {where}: {loading.explain(error)}") from error
    if value is None or value is pd.NA:
        return math.nan
    if not isinstance(value, Real | np.bool_) or math.isinf(value):
        raise InputError(f"the metric {name} gave {value!r:.60} {where}; it must return one finite number, or None")
    return float(value)


def columns(
    metrics: Mapping[str, MetricFunction],
    summary: pd.DataFrame,
    segments: pd.DataFrame,
    records: Mapping[str, RunRecord],
    runs_folder: Path,
) -> dict[str, list[float]]:
    """Returns each metric's column. An invalid run's viewers get no value, and nor does one who received nothing."""
    for name in metrics:
        if name in summary:
            raise InputError(f"the metric {name} has the name of a built-in column; rename it")
    runs = {run: record.as_dict() for run, record in records.items()}
    segment_rows = segments.groupby(["run", "client"]).indices
    values: dict[str, list[float]] = {name: [] for name in metrics}
    for row in summary.to_dict("records"):
        own_rows = segment_rows.get((row["run"], row["client"]))
        for name, function in metrics.items():
            if own_rows is None or not row["valid"]:
                values[name].append(math.nan)
                continue
            # Each function gets its own frame, since it may change it.
            viewing = Viewing(
                segments=segments.iloc[own_rows].reset_index(drop=True),
                summary=row,
                run=runs[row["run"]],
                _log=runs_folder / row["run"] / f"client{row['client']}.jsonl",
            )
            values[name].append(_value(name, function, viewing))
    return values
