"""A result folder as data frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dashcore.errors import InputError, unknown
from testbed.analysis.estimates import differences, means, shared
from testbed.analysis.metrics import ENDED, METRICS, SEGMENT_COLUMNS, cell_value, measure
from testbed.analysis.nodes_and_links import CACHE_COLUMNS, CACHE_METRICS, LINK_COLUMNS
from testbed.running.folder import Record, ResultFolder
from testbed.scenario.sweep import value_at

_COUNTS = ["segments", "switches", "stalls", "audio_segments", "edge_changes", "seeks", "abandoned_requests"]
_COUNTS += [metric for metric in METRICS if metric.endswith("_bytes")]


@dataclass(frozen=True)
class Results:
    """All that a result folder's runs measured."""

    summary: pd.DataFrame
    """One row for each run and client, invalid runs included."""
    segments: pd.DataFrame
    """One row for each media segment received."""
    runs: dict[str, Record]
    """Each run's run.json, by its id."""
    study: Record
    caches: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each run and cache."""
    links: pd.DataFrame = field(default_factory=pd.DataFrame)
    """One row for each run and link."""

    @property
    def conditions(self) -> list[str]:
        """The columns that tell one condition of the study from another."""
        keys = [key for key in self.study["swept"] if key != "cache.prefetch"]
        return ["scenario", *keys, "prefetch"]

    @property
    def has_edges(self) -> bool:
        return bool(self.summary["aggregator_bytes"].notna().any())

    @property
    def has_short_sessions(self) -> bool:
        return bool(self.summary[ENDED].isin(["left", "gave-up"]).any())

    def means(self, by: Sequence[str] | None = None, metrics: Sequence[str] | None = None) -> pd.DataFrame:
        """For each group: `runs`, `invalid_runs`, and each metric's mean and 95 % half-width (`<metric>_ci`)."""
        return means(self.summary, *self._columns(self.conditions if by is None else by, metrics))

    def differences(
        self, key: str, baseline: Any, by: Sequence[str] = (), metrics: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """As `means`, of each other value of `key` less `baseline`, in pairs of runs that are otherwise alike."""
        (_, *by), metrics = self._columns([key, *([by] if isinstance(by, str) else by)], metrics)
        if not self.summary[key].isin([baseline]).any():
            raise InputError(unknown(key, str(baseline), self.summary[key].astype(str).unique()))
        return differences(self.summary, key, baseline, by, metrics, self.shared_conditions(key))

    def shared_conditions(self, key: str) -> list[str]:
        """Those in which runs of different values of `key` can be alike. Having no cache is one more policy."""
        return shared(
            self.summary, [each for each in self.conditions if (key, each) != ("prefetch", "cache.kind")], key
        )

    def _columns(self, by: Sequence[str], metrics: Sequence[str] | None) -> tuple[Sequence[str], Sequence[str]]:
        by = [by] if isinstance(by, str) else by
        metrics = [metrics] if isinstance(metrics, str) else metrics or list(METRICS)
        for column in {*by, *metrics} - set(self.summary):
            raise InputError(unknown("column", column, self.summary))
        return by, metrics


def _beside(owners: pd.DataFrame, rows: list[list[tuple[Any, ...]]], columns: Sequence[str]) -> pd.DataFrame:
    """Each owner's rows, after its own columns."""
    repeated = owners.iloc[np.repeat(np.arange(len(rows)), [len(each) for each in rows])].reset_index(drop=True)
    own = pd.DataFrame([row for each in rows for row in each], columns=columns)
    return pd.concat([repeated.drop(columns=list(columns), errors="ignore"), own], axis=1)


def load_results(folder: str | PathLike[str]) -> Results:
    """Computes everything afresh from the folder's logs."""
    stored = ResultFolder(Path(folder))
    study = stored.study()
    order = {fingerprint: position for position, fingerprint in enumerate(study["points"])}
    measured = sorted(
        map(measure, stored.run_folders()), key=lambda run: (order.get(run.record["point"], 0), run.record["repeat"])
    )
    if not measured:
        raise InputError(f"{folder} holds no finished run")
    summary = pd.DataFrame([row for run in measured for row in run.clients])
    labels = [column for column in summary if column not in METRICS and column != ENDED]
    summary = summary.reindex(columns=[*labels, *METRICS, ENDED])
    summary = summary.astype({metric: "Int64" if metric in _COUNTS else float for metric in METRICS})
    by_client = [rows for run in measured for rows in run.segments]
    segments = _beside(summary[labels].drop(columns="reason"), by_client, SEGMENT_COLUMNS)
    segments = segments.astype(dict.fromkeys(["buffer_s", "position_s", "watched_s", "vmaf"], float))
    of_runs = summary[labels].drop_duplicates("run").drop(columns=["client", "abr", "group", "reason"])
    caches = _beside(of_runs, [run.caches for run in measured], CACHE_COLUMNS)
    caches = caches.astype({metric: float for metric in CACHE_METRICS if metric.endswith("_rate")})
    links = _beside(of_runs, [run.links for run in measured], LINK_COLUMNS)
    links = links.astype(dict.fromkeys(["rate_mbps", "media_mbps", "load"], float))
    return Results(summary, segments, {run.record["id"]: run.record for run in measured}, study, caches, links)


def combine(named: dict[str, Results]) -> Results:
    """Several folders as one study, with the folder as one more swept key."""
    if len(named) == 1:
        return next(iter(named.values()))

    studies = [results.study for results in named.values()]
    swept = list(dict.fromkeys(key for each in studies for key in each["swept"]))

    def labelled(name: str, results: Results, frame: pd.DataFrame) -> pd.DataFrame:
        """A key that only another folder swept still had a value here."""
        values = {
            key: {id_: cell_value(value_at(run["scenario"], key)) for id_, run in results.runs.items()} for key in swept
        }
        missing = {key: frame["run"].map(by_run) for key, by_run in values.items() if key not in frame}
        return frame.assign(**missing, folder=name, run=name + "/" + frame["run"].astype(str))

    def stacked(frame: str) -> pd.DataFrame:
        return pd.concat(
            [labelled(name, each, getattr(each, frame)) for name, each in named.items()], ignore_index=True
        )

    study: Record = {
        "name": " against ".join(named),
        "swept": [*swept, "folder"],
        "runs": sum(each["runs"] for each in studies),
        "commands": [each["command"] for each in studies],
        "layout": {},
    }
    runs = {f"{name}/{key}": run for name, results in named.items() for key, run in results.runs.items()}
    return Results(stacked("summary"), stacked("segments"), runs, study, stacked("caches"), stacked("links"))
