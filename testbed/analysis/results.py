"""`Results`, which users get, and the loading of result folders into it."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dashcore.collector import collecting_rarely
from dashcore.errors import InputError
from testbed.accounting import qoe
from testbed.accounting.metrics import CACHE_METRICS, ENDED, METRICS, Metric
from testbed.accounting.replays import is_replay
from testbed.accounting.sessions import SEGMENT_COLUMNS
from testbed.analysis import own_metrics
from testbed.analysis.file_labels import FileLabels, shortest_endings
from testbed.analysis.flows import FLOW_COLUMNS, FLOW_TYPES
from testbed.analysis.frames import ResultFrames, labelled_rows
from testbed.analysis.nodes_and_links import CACHE_COLUMNS, LINK_COLUMNS, TRACE_COLUMNS
from testbed.analysis.report import cautions, write_report
from testbed.analysis.run_rows import cell_value, measure
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.result_folder import RUNS, ResultFolder, writing_report
from testbed.planning.sweeping.dotted_keys import value_at
from testbed.roles.replay import BELADY_METRICS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These may be empty in every row, and pandas would then not take them for numbers.
_OPTIONAL_SEGMENT_COLUMNS = ("buffer_s", "position_s", "watched_s", "vmaf", "live_latency_s", "playback_rate")
_OPTIONAL_LINK_COLUMNS = ("rate_mbps", "media_mbps", "load", "queue_delay_s", "marks")


class Results(ResultFrames):
    """All that a result folder's runs measured. As the last line of a notebook's cell, it shows a table and a chart.

    The methods that draw return a matplotlib figure, whose whiskers are 95 % intervals. Most have these arguments:

    - `width` is `"column"` (3.3 in), `"page"` (7 in), `"screen"` (9 in) or a number of inches.
    - `systems` says which systems to draw, in this order.
    - `where` selects runs, by columns of `summary` with a value or a list of values.
    - `by` names the conditions to show apart: as panels in a CDF and a trade-off, and as groups in bars and
      differences. Bars are by default grouped by every swept condition, and `by=[]` pools them.

    Text is 8 pt, and your own `rcParams` do not change the style. docs/how-to/make-figures.md has an example.
    """

    # The methods that draw import their module when they are called, because matplotlib is slow to load.

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']}: {len(self.records)} runs; see .summary, .means() and .plot()>"

    def _repr_html_(self) -> str:
        from testbed.analysis.report.notebook import as_html

        return as_html(self)

    @property
    def cautions(self) -> list[str]:
        """What one must know before trusting these numbers. The report has the same sentences."""
        return cautions.cautions(self)

    def plot(
        self, metrics: Sequence[str] | None = None, by: Sequence[str] | None = None, *, width: str | float = "screen"
    ) -> "Figure":
        """A matplotlib figure with a panel for each metric, and in it a bar and an interval for each condition."""
        from testbed.analysis.report import notebook

        return notebook.bars(self, metrics, by, width)

    def plot_cdf(
        self,
        metric: str | None = None,
        *,
        over: str = "sessions",
        by: Sequence[str] | None = None,
        systems: Sequence[Any] | None = None,
        where: Mapping[str, Any] | None = None,
        width: str | float = "column",
    ) -> "Figure":
        """A metric's distribution over sessions, or `over="segments"`, with a line for each system.

        A column that only `segments` has is always drawn over segments.
        """
        from testbed.analysis.report import notebook

        return notebook.cdf(self, metric, over, by, systems, where, width)

    def plot_differences(
        self,
        metric: str | None = None,
        *,
        baseline: Any = None,
        by: Sequence[str] | None = None,
        systems: Sequence[Any] | None = None,
        where: Mapping[str, Any] | None = None,
        width: str | float = "column",
    ) -> "Figure":
        """Each system's paired difference from the `baseline`, which is by default the first, in its 95 % interval."""
        from testbed.analysis.report import notebook

        return notebook.differences(self, metric, baseline, by, systems, where, width)

    def plot_bars(
        self,
        metrics: Sequence[str] | None = None,
        *,
        by: Sequence[str] | None = None,
        systems: Sequence[Any] | None = None,
        where: Mapping[str, Any] | None = None,
        width: str | float = "column",
    ) -> "Figure":
        """A panel for each metric, with a group of bars for each condition, and in it a bar for each system."""
        from testbed.analysis.report import notebook

        return notebook.grouped_bars(self, metrics, by, systems, where, width)

    def plot_tradeoff(
        self,
        x: str = "stall_s",
        y: str = "bitrate_mbps",
        *,
        by: Sequence[str] | None = None,
        systems: Sequence[Any] | None = None,
        where: Mapping[str, Any] | None = None,
        width: str | float = "column",
    ) -> "Figure":
        """A point for each system at its means of two metrics, with the 95 % interval of each."""
        from testbed.analysis.report import notebook

        return notebook.trade_off(self, x, y, by, systems, where, width)

    def plot_segments(self, metric: str = "bitrate_mbps", *, width: str | float = "screen") -> "Figure":
        """A column of `segments` against the segment's number, with a line for each condition."""
        from testbed.analysis.report import notebook

        return notebook.by_segment(self, metric, width)

    def timeline(self, run: str | None = None, *, width: str | float = "screen", **where: Any) -> "Figure":
        """The requests, buffers, link rates and decisions of the run with this id, or the first like `system="deep"`.

        It draws the first three clients, or the one that `client=` names. The links are the slowest one between the
        client and the origin, and up to two more whose rate varies or that carry background traffic. A hatched area is
        the rate that background traffic took, or that a flood offered, up to the link's own.
        """
        from testbed.analysis.report import notebook

        if run:
            where["run"] = run
        return notebook.timeline(self, where, width)

    def report(self, folder: str | PathLike[str]) -> Path:
        """Writes the CSV files, tables, figures and report.html into a new or empty folder, or over an earlier report.

        Returns the page's path.
        """
        out = Path(folder).resolve()
        with writing_report(out, {each.parents[1] for each in self.folders.values()}):
            write_report(self, out)
        return out / "report.html"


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
    files = FileLabels(record for each in stored.values() for record in each.records().values())
    names = shortest_endings(name for name in stored if name.startswith("/"))
    return combine({names.get(name, name): _load(each, metrics, stall_costs, files) for name, each in stored.items()})


@collecting_rarely()
def _load(
    stored: ResultFolder, metrics: own_metrics.Given, stall_costs: qoe.StallCosts | None, files: FileLabels
) -> Results:
    functions = own_metrics.resolve(metrics)
    study = stored.study()
    by_folder = {folder: measure(folder, stall_costs) for folder in stored.run_folders()}
    if not by_folder:
        raise InputError(f"{stored.path} holds no finished run")
    positions = {fingerprint: position for position, fingerprint in enumerate(study["points"])}
    runs = sorted(by_folder.values(), key=lambda run: (positions.get(run.record.point, 0), run.record.repeat))
    records = {run.record.id: run.record for run in runs}
    folders = {run.record.id: folder for folder, run in by_folder.items()}

    role_metrics: dict[str, Metric] = {}
    for run in runs:
        role_metrics.update(run.role_metrics)
    every_metric = METRICS | role_metrics
    summary = pd.DataFrame([row for run in runs for row in files.labelled(run.clients, run.record)])
    labels = [column for column in summary if column not in every_metric and column != ENDED]
    summary = summary.reindex(columns=[*labels, *every_metric, ENDED]).astype(_column_types(every_metric.values()))

    client_labels = summary[labels].drop(columns="reason")
    segments = labelled_rows(client_labels, [rows for run in runs for rows in run.segments], SEGMENT_COLUMNS)
    segments = segments.astype(dict.fromkeys(_OPTIONAL_SEGMENT_COLUMNS, float))
    run_labels = client_labels.drop_duplicates("run").drop(columns=["client", "abr", "group", *TRACE_COLUMNS])
    caches = labelled_rows(run_labels, [run.caches for run in runs], CACHE_COLUMNS)
    caches = caches.astype({name: float for name, metric in CACHE_METRICS.items() if not metric.is_count})
    if any(is_replay(run.record) for run in runs):
        belady = [rates for run in runs for rates in run.belady]
        caches = caches.join(pd.DataFrame(belady, columns=[each.name for each in BELADY_METRICS], dtype=float))
    links = labelled_rows(run_labels, [run.links for run in runs], LINK_COLUMNS)
    links = links.astype(dict.fromkeys(_OPTIONAL_LINK_COLUMNS, float))
    flows = labelled_rows(run_labels, [run.flows for run in runs], FLOW_COLUMNS).astype(FLOW_TYPES)

    if functions:
        summary = summary.assign(**own_metrics.columns(functions, summary, segments, records, stored.path / RUNS))
    return Results(
        summary=summary,
        segments=segments,
        records=records,
        study=study,
        caches=caches,
        links=links,
        flows=flows,
        own_metrics=list(functions),
        folders={run: folders[run] for run in records},
        role_metrics=[name for name in role_metrics if name not in METRICS],
    )


def _column_types(metrics: Iterable[Metric]) -> dict[str, str]:
    """Returns the pandas type of each metric's column. Int64, unlike int64, allows empty cells."""
    return {metric.name: "Int64" if metric.is_count else "float64" for metric in metrics}


def combine(named: dict[str, Results]) -> Results:
    """Joins the results of several folders into one study, with the folder as one more swept key."""
    first = next(iter(named.values()))
    if len(named) == 1:
        return first

    studies = [results.study for results in named.values()]
    swept = list(dict.fromkeys(key for study in studies for key in study["swept"]))
    records = {}
    folders = {}
    role_metrics: list[str] = []
    for name, results in named.items():
        records.update({f"{name}/{run}": record for run, record in results.records.items()})
        folders.update({f"{name}/{run}": folder for run, folder in results.folders.items()})
        role_metrics += results.role_metrics
    return Results(
        summary=_stacked(named, "summary", swept),
        segments=_stacked(named, "segments", swept),
        records=records,
        study={
            "name": " against ".join(named),
            "swept": [*swept, "folder"],
            "runs": sum(study["runs"] for study in studies),
            "commands": [study["command"] for study in studies],
            "layout": {},
        },
        caches=_stacked(named, "caches", swept),
        links=_stacked(named, "links", swept),
        flows=_stacked(named, "flows", swept),
        own_metrics=first.own_metrics,
        folders=folders,
        role_metrics=list(dict.fromkeys(role_metrics)),
    )


def _stacked(named: Mapping[str, Results], frame_name: str, swept: Sequence[str]) -> pd.DataFrame:
    """Returns one frame of all the folders, with a column for the folder and for each key that any of them swept."""
    frames = []
    files = FileLabels(record for results in named.values() for record in results.records.values())
    for name, results in named.items():
        frame = getattr(results, frame_name)
        added = {}
        for key in swept:
            # A key that only another folder swept still had a value in this one.
            if key not in frame:
                by_run = {
                    run: cell_value(files.value(value_at(record.scenario, key, record.assumed_delays_s)))
                    for run, record in results.records.items()
                }
                added[key] = frame["run"].map(by_run)
        frames.append(frame.assign(**added, folder=name, run=name + "/" + frame["run"].astype(str)))
    return pd.concat(frames, ignore_index=True)
