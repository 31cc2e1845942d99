"""A study's results as data frames, with their means and differences.

The report is drawn from this class. Users get its subclass `Results`, which adds the methods that draw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from dashcore.errors import InputError, unknown
from testbed.accounting.metrics import ENDED, METRICS
from testbed.accounting.replays import is_replay
from testbed.analysis.belady import BeladyRow, belady_rows
from testbed.analysis.decisions import DecisionRow, decision_rows
from testbed.analysis.estimates import DRAWN_TRACE, differences, means, shared
from testbed.analysis.file_labels import FileLabels
from testbed.analysis.systems import names_systems, systems_in
from testbed.folder.result_folder import StudyRecord
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM, as_condition
from testbed.planning.sweeping.runs import SYSTEM_KEYS


@dataclass(frozen=True, repr=False)
class ResultFrames:
    """All that a result folder's runs measured."""

    summary: pd.DataFrame
    """One row for each run and client, invalid runs included."""
    segments: pd.DataFrame
    """One row for each media segment received."""
    records: dict[str, RunRecord]
    """Internal: each run's record, by its id. Users get `runs`."""
    study: StudyRecord
    caches: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each run and cache."""
    links: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each run and link."""
    own_metrics: Sequence[str] = ()
    """The names of the user's own columns in `summary`."""
    folders: Mapping[str, Path] = field(default_factory=dict)
    """Each run's folder, by its id."""
    role_metrics: Sequence[str] = ()
    """Internal: the names of the columns in `summary` that the runs' roles have added."""
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each run and flow of background traffic."""

    @cached_property
    def runs(self) -> dict[str, dict[str, Any]]:
        """Each run's run.json, by its id."""
        return {run: record.as_dict() for run, record in self.records.items()}

    @cached_property
    def file_labels(self) -> FileLabels:
        """Internal: what the runs' files are called in place of their paths."""
        return FileLabels(self.records.values())

    @property
    def study_rows(self) -> pd.DataFrame:
        """Internal: `summary`, for the tables, figures and claims that a study's file describes.

        Those speak of traces in general. So where viewers draw from a folder of them, the trace is the sample.
        """
        if self.study["layout"].get("draws_traces"):
            return self.summary.assign(**{DRAWN_TRACE: self.summary["trace"]})
        return self.summary

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """One row for each decision of a cache. It is empty unless the runs had `debug` or `decisions`."""
        runs = self._run_labels(self.summary)
        rows = [decision_rows(self.folders[run], self.records[run]) for run in runs["run"]]
        frame = labelled_rows(runs, rows, DecisionRow._fields)
        frame["reason"] = frame["reason"].map(
            {each: self.file_labels.text(each) for each in frame["reason"].dropna().unique()}
        )
        return frame.astype(dict.fromkeys(["client", "request", "size_bytes"], "Int64"))

    def belady(self) -> pd.DataFrame:
        """For each valid run and cache: its `misses`, and those of Belady's rule on the same requests."""
        runs = self._run_labels(self.summary[self.summary["valid"]])
        rows = [list(belady_rows(self.folders[run], self.records[run])) for run in runs["run"]]
        return labelled_rows(runs, rows, BeladyRow._fields)

    def _run_labels(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Returns one row for each run, with the columns that say which it is."""
        columns = list(dict.fromkeys(["run", *self.conditions, "repeat"]))
        return summary.drop_duplicates("run")[columns]

    @property
    def conditions(self) -> list[str]:
        """The columns that tell one condition of the study from another."""
        keys = [key for key in self.study["swept"] if key not in ("cache.prefetch", SYSTEM)]
        if SYSTEM not in self.summary or self._sweeps_prefetch_within_systems:
            keys.append("prefetch")
        return [each for each in ("scenario", *keys, SYSTEM) if each in self.summary]

    @cached_property
    def _sweeps_prefetch_within_systems(self) -> bool:
        """Otherwise the policy is a part of each system, and no condition of its own."""
        if "cache.prefetch" not in self.study["swept"] or "prefetch" not in self.summary:
            return False
        systems = [each for each in ("folder", SYSTEM) if each in self.summary]
        return bool(self.summary.groupby(systems)["prefetch"].nunique().max() > 1)

    @property
    def systems(self) -> dict[str, dict[str, Any]]:
        """The keys of each named system, by its name and in the study's order. It is empty if none was named."""
        systems: dict[str, dict[str, Any]] = {}
        for record in self.records.values():
            if SYSTEM in record.swept:
                systems.setdefault(record.swept[SYSTEM], record.other.get(SYSTEM_KEYS, {}))
        return systems

    def baseline(self, key: str) -> Any:
        """Internal: the value of `key` that the others are set against. It is the first, or the first system to run."""
        values = self.summary[key]
        if names_systems(key) and self.summary["valid"].any():
            values = values[values.isin(values[self.summary["valid"]])]
        return values.iloc[0]

    @property
    def added_metrics(self) -> list[str]:
        """Internal: the metrics that are not built in. The report's main tables and charts show them all."""
        return [*self.role_metrics, *self.own_metrics]

    @property
    def replays_logs(self) -> bool:
        """Internal: whether all runs replayed request logs, so that there is no video to report on."""
        return all(map(is_replay, self.records.values()))

    @property
    def has_decisions(self) -> bool:
        return any(record.decisions for record in self.records.values())

    @property
    def has_edges(self) -> bool:
        return bool(self.summary["aggregator_bytes"].notna().any())

    @property
    def has_short_sessions(self) -> bool:
        return bool(self.summary[ENDED].isin(["left", "gave-up"]).any())

    def means(self, by: Sequence[str] | None = None, metrics: Sequence[str] | None = None) -> pd.DataFrame:
        """For each group: `runs`, `invalid_runs`, and each metric's mean and 95 % half-width (`<metric>_ci`).

        `samples` says how many samples an interval rests on, and `late_runs` how many runs missed their deadline.
        """
        if by is None:
            by = self.conditions
        return means(self.summary, self._checked(by), self._checked_metrics(metrics))

    def differences(
        self, key: str, baseline: Any, by: Sequence[str] = (), metrics: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """As `means`, of each other value of `key` less `baseline`, in pairs of runs that are otherwise alike.

        A setting that the baseline never has goes into the name of what has it, as in `basic (eviction=fifo)`.
        """
        self._checked(key)
        by = self._checked(by)
        metrics = self._checked_metrics(metrics)
        if isinstance(baseline, type):
            baseline = baseline.__name__
        baseline = as_condition(key, baseline)
        apart = self.systems_apart(key, baseline)
        if not apart.summary[key].isin([baseline]).any():
            raise InputError(unknown(key, str(baseline), apart.summary[key].astype(str).unique()))
        by = [each for each in by if each != key and each in apart.summary]
        return apart.paired(key, baseline, by, metrics)

    def paired(self, key: str, baseline: Any, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
        """Internal: as `differences`, of results that `systems_apart` has returned."""
        return differences(self.summary, key, baseline, by, metrics, self.shared_conditions(key))

    def systems_apart(self, key: str, baseline: Any = None) -> Self:
        """Internal: the same results, with the values of `key` renamed so that no two set-ups share one name.

        `systems.py` says how. The baseline is by default the first value.
        """
        if baseline is None or not self.summary[key].isin([baseline]).any():
            baseline = self.baseline(key)
        unset = {run: record.unset or () for run, record in self.records.items()}
        systems = systems_in(self.summary, key, baseline, self.conditions, unset)
        summary = self.summary.drop(columns=systems.columns).assign(**{key: systems.names})
        return replace(self, summary=summary)

    def shared_conditions(self, key: str) -> list[str]:
        """Internal: the conditions in which runs that differ in `key` can be alike."""
        return shared(self.summary, self.conditions, key)

    def _checked(self, columns: Sequence[str]) -> list[str]:
        """Returns one name or several as a list, and refuses a name that is no column of the summary."""
        if isinstance(columns, str):
            columns = [columns]
        for column in columns:
            if column not in self.summary:
                raise InputError(unknown("column", column, self.summary))
        return list(columns)

    def _checked_metrics(self, metrics: Sequence[str] | None) -> list[str]:
        return self._checked(metrics or [*METRICS, *self.added_metrics])


def labelled_rows(labels: pd.DataFrame, rows: Sequence[Sequence[Any]], columns: Sequence[str]) -> pd.DataFrame:
    """Makes one frame of several lists of rows. Each row of `rows[n]` is preceded by row n of `labels`."""
    positions = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    repeated = labels.iloc[positions].reset_index(drop=True)
    values = pd.DataFrame([row for each in rows for row in each], columns=columns)
    return pd.concat([repeated.drop(columns=list(columns), errors="ignore"), values], axis=1)
