"""A result folder as data frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dashcore.collector import collecting_rarely
from dashcore.errors import InputError, unknown
from testbed.accounting import qoe
from testbed.analysis import own_metrics
from testbed.analysis.belady import BELADY_COLUMNS, belady_rows
from testbed.analysis.decisions import DECISION_COLUMNS, decision_rows
from testbed.analysis.estimates import differences, means, shared
from testbed.analysis.nodes_and_links import CACHE_COLUMNS, CACHE_METRICS, LINK_COLUMNS
from testbed.analysis.run_rows import ENDED, METRICS, SEGMENT_COLUMNS, cell_value, measure
from testbed.analysis.systems import systems_in
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.result_folder import RUNS, Record, ResultFolder, writing_report
from testbed.planning.sweeping.sweep import value_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUNTS = [
    "segments",
    "switches",
    "stalls",
    "audio_segments",
    "edge_changes",
    "seeks",
    "abandoned_requests",
    "live_skips",
    "unused_prefetches",
]
_COUNTS += [metric for metric in METRICS if metric.endswith("_bytes")]


@dataclass(frozen=True, repr=False)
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
    own_metrics: Sequence[str] = ()
    """The names of the user's own columns in `summary`."""
    folders: Mapping[str, Path] = field(default_factory=dict)
    """Each run's folder, by its id."""

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']}: {len(self.runs)} runs; see .summary, .means() and .plot()>"

    def _repr_html_(self) -> str:
        from testbed.analysis.report.notebook import as_html

        return as_html(self)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """One row for each decision of a cache. It is empty unless the runs had `debug` or `decisions`."""
        runs = self.summary.drop_duplicates("run")[list(dict.fromkeys(["run", *self.conditions, "repeat"]))]
        rows = [decision_rows(self.folders[run], self.runs[run]) for run in runs["run"]]
        return _beside(runs, rows, DECISION_COLUMNS).astype(dict.fromkeys(["client", "request", "size_bytes"], "Int64"))

    @property
    def has_decisions(self) -> bool:
        return any(run.get("decisions") for run in self.runs.values())

    @property
    def cautions(self) -> list[str]:
        """What one must know before trusting these numbers. The report has the same sentences."""
        from testbed.analysis.report.cautions import cautions

        return cautions(self)

    def plot(self, metrics: Sequence[str] | None = None, by: Sequence[str] | None = None) -> "Figure":
        """A matplotlib figure with a panel for each metric, and in it a bar and an interval for each condition."""
        from testbed.analysis.report import notebook

        return notebook.bars(self, metrics, by)

    def plot_segments(self, metric: str = "bitrate_mbps") -> "Figure":
        """A column of `segments` against the segment's number, with a line for each condition."""
        from testbed.analysis.report import notebook

        return notebook.by_segment(self, metric)

    def timeline(self, run: str | None = None, **where: Any) -> "Figure":
        """The requests, buffers and decisions of the run with this id, or the first like `prefetch="smart"`.

        It draws the first three clients, or the one that `client=` names.
        """
        from testbed.analysis.report import notebook

        return notebook.timeline(self, where | ({"run": run} if run else {}))

    def belady(self) -> pd.DataFrame:
        """For each valid run and cache: its `misses`, and those of the best eviction on the same requests."""
        runs = self.summary[self.summary["valid"]].drop_duplicates("run")
        runs = runs[list(dict.fromkeys(["run", *self.conditions, "repeat"]))]
        return _beside(
            runs, [list(belady_rows(self.folders[id_], self.runs[id_])) for id_ in runs["run"]], BELADY_COLUMNS
        )

    def report(self, folder: str | PathLike[str]) -> Path:
        """Writes the CSV files, tables, figures and report.html into a new or empty folder, or over an earlier report.

        Returns the page's path.
        """
        from testbed.analysis.report import write_report

        out = Path(folder).resolve()
        with writing_report(out, {each.parents[1] for each in self.folders.values()}):
            write_report(self, out)
        return out / "report.html"

    @property
    def conditions(self) -> list[str]:
        """The columns that tell one condition of the study from another."""
        keys = [key for key in self.study["swept"] if key != "cache.prefetch"]
        return [each for each in ("scenario", *keys, "prefetch") if each in self.summary]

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
        """As `means`, of each other value of `key` less `baseline`, in pairs of runs that are otherwise alike.

        A setting that the baseline never has goes into the name of what has it, as in `basic (eviction=fifo)`.
        """
        (_, *by), metrics = self._columns([key, *([by] if isinstance(by, str) else by)], metrics)
        baseline = baseline.__name__ if isinstance(baseline, type) else baseline
        apart = self.systems_apart(key, baseline)
        if not apart.summary[key].isin([baseline]).any():
            raise InputError(unknown(key, str(baseline), apart.summary[key].astype(str).unique()))
        return apart.paired(key, baseline, [each for each in by if each != key and each in apart.summary], metrics)

    def paired(self, key: str, baseline: Any, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
        """Internal: as `differences`, of results whose systems are already apart."""
        return differences(self.summary, key, baseline, by, metrics, self.shared_conditions(key))

    def systems_apart(self, key: str, baseline: Any = None) -> "Results":
        """Internal: the same results, where each value of `key` is one system. The baseline is by default the first."""
        if baseline is None or not self.summary[key].isin([baseline]).any():
            baseline = self.summary[key].iloc[0]
        unset = {name: run.get("unset", ()) for name, run in self.runs.items()}
        systems = systems_in(self.summary, key, baseline, self.conditions, unset)
        summary = self.summary.drop(columns=systems.columns).assign(**{key: systems.names})
        return replace(self, summary=summary)

    def shared_conditions(self, key: str) -> list[str]:
        """Internal: those in which runs that differ in `key` can be alike."""
        return shared(self.summary, self.conditions, key)

    def _columns(self, by: Sequence[str], metrics: Sequence[str] | None) -> tuple[Sequence[str], Sequence[str]]:
        by = [by] if isinstance(by, str) else by
        metrics = [metrics] if isinstance(metrics, str) else metrics or [*METRICS, *self.own_metrics]
        for column in {*by, *metrics} - set(self.summary):
            raise InputError(unknown("column", column, self.summary))
        return by, metrics


def _beside(owners: pd.DataFrame, rows: list[list[tuple[Any, ...]]], columns: Sequence[str]) -> pd.DataFrame:
    """Each owner's rows, after its own columns."""
    repeated = owners.iloc[np.repeat(np.arange(len(rows)), [len(each) for each in rows])].reset_index(drop=True)
    own = pd.DataFrame([row for each in rows for row in each], columns=columns)
    return pd.concat([repeated.drop(columns=list(columns), errors="ignore"), own], axis=1)


def load_results(folder: str | PathLike[str], metrics: own_metrics.Given = ()) -> Results:
    """Computes everything afresh from the folder's logs."""
    return load_together({str(folder): Path(folder)}, metrics)


def load_together(folders: Mapping[str, Path], metrics: own_metrics.Given = ()) -> Results:
    """Loads result folders as one study, by the names that they are to have in it.

    Folders from before the defaults moved keep the stall costs of their time, unless a newer one stands beside them.
    """
    stored = {name: ResultFolder(path.absolute()) for name, path in folders.items()}
    all_earlier = all(has_earlier_defaults(each.study()) for each in stored.values())
    stall_costs = qoe.PENSIEVE_STALL_COSTS if all_earlier else None
    return combine({name: _load(each, metrics, stall_costs) for name, each in stored.items()})


@collecting_rarely()
def _load(stored: ResultFolder, metrics: own_metrics.Given, stall_costs: qoe.StallCosts | None) -> Results:
    own = own_metrics.resolve(metrics)
    study = stored.study()
    order = {fingerprint: position for position, fingerprint in enumerate(study["points"])}
    found = [(measure(each, stall_costs), each) for each in stored.run_folders()]
    if not found:
        raise InputError(f"{stored.path} holds no finished run")
    found.sort(key=lambda pair: (order.get(pair[0].record["point"], 0), pair[0].record["repeat"]))
    measured, folders = zip(*found, strict=True)
    summary = pd.DataFrame([row for run in measured for row in run.clients])
    labels = [column for column in summary if column not in METRICS and column != ENDED]
    summary = summary.reindex(columns=[*labels, *METRICS, ENDED])
    summary = summary.astype({metric: "Int64" if metric in _COUNTS else float for metric in METRICS})
    by_client = [rows for run in measured for rows in run.segments]
    segments = _beside(summary[labels].drop(columns="reason"), by_client, SEGMENT_COLUMNS)
    segments = segments.astype(
        dict.fromkeys(["buffer_s", "position_s", "watched_s", "vmaf", "live_latency_s", "playback_rate"], float)
    )
    of_runs = summary[labels].drop_duplicates("run").drop(columns=["client", "abr", "group", "reason"])
    caches = _beside(of_runs, [run.caches for run in measured], CACHE_COLUMNS)
    caches = caches.astype({metric: float for metric in CACHE_METRICS if metric.endswith("_rate")})
    links = _beside(of_runs, [run.links for run in measured], LINK_COLUMNS)
    links = links.astype(dict.fromkeys(["rate_mbps", "media_mbps", "load"], float))
    runs = {run.record["id"]: run.record for run in measured}
    if own:
        summary = summary.assign(**own_metrics.columns(own, summary, segments, runs, stored.path / RUNS))
    return Results(summary, segments, runs, study, caches, links, list(own), dict(zip(runs, folders, strict=True)))


def combine(named: dict[str, Results]) -> Results:
    """Several folders as one study, with the folder as one more swept key."""
    if len(named) == 1:
        return next(iter(named.values()))

    studies = [results.study for results in named.values()]
    swept = list(dict.fromkeys(key for each in studies for key in each["swept"]))

    def labelled(name: str, results: Results, frame: pd.DataFrame) -> pd.DataFrame:
        """A key that only another folder swept still had a value here."""
        values = {
            key: {
                id_: cell_value(value_at(run["scenario"], key, run.get("assumed_delays_s", {})))
                for id_, run in results.runs.items()
            }
            for key in swept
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
    folders = {f"{name}/{key}": path for name, results in named.items() for key, path in results.folders.items()}
    own = next(iter(named.values())).own_metrics
    return Results(
        stacked("summary"), stacked("segments"), runs, study, stacked("caches"), stacked("links"), own, folders
    )
