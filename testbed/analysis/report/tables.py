"""A report's tables, each as numbers for CSV and as words for people."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from dashcore.plugins.names import label_of
from testbed.accounting.metrics import CACHE_METRICS, METRICS, Metric
from testbed.analysis.estimates import means, sampled_columns, swept_traces
from testbed.analysis.frames import ResultFrames
from testbed.planning.sweeping.dotted_keys import SYSTEM, as_condition
from testbed.planning.sweeping.file_paths import shown
from testbed.planning.sweeping.runs import SYSTEM_KEYS
from testbed.roles import declared_metric

LATE_MARK = "†"
LATE_NOTE = f"{LATE_MARK} It leaves out runs that missed their deadline, and so is too good."
MAIN_METRICS = (
    "hit_rate",
    "ready_hit_rate",
    "bitrate_mbps",
    "latency_s",
    "throughput_mbps",
    "switches",
    "stall_s",
    "qoe_lin",
)
_MORE_METRICS = ("ready_hit_rate", "startup_s", "stalls", "mos", "wasted_bytes", "origin_bytes", "fairness")
_TIER_METRICS = (
    "local_hit_rate",
    "peer_hit_rate",
    "aggregator_hit_rate",
    "edge_sent_bytes",
    "edge_received_bytes",
    "peer_bytes",
    "aggregator_bytes",
    "origin_bytes",
)
_GROUP_METRICS = ("hit_rate", "local_hit_rate", "peer_hit_rate", "bitrate_mbps", "stall_s", "mos")
_MATCHING_METRICS = ("real_hit_rate", "virtual_hit_rate", "variation_mbps", "rebuffer_s", "qoe_lfbm")
_VIEWER_METRICS = ("qoe_lin", "hit_rate", "wasted_bytes", "origin_bytes", "watched_s", "watched_share", "gave_up_rate")
_FEED_METRICS = ("titles_watched", "swipe_wait_s", "startup_s", "unwatched_bytes", "abandoned_bytes", "wasted_bytes")
_LEFT_OVER_METRICS = (
    "seeks",
    "seek_wait_s",
    "watched_bytes",
    "unwatched_bytes",
    "abandoned_bytes",
    "abandoned_requests",
)
_MAX_CLIENTS = 8
"""With more clients than this, a table has a row for each group and not for each client."""


@dataclass(frozen=True)
class ReportTable:
    """One table of a report."""

    name: str
    title: str
    numbers: pd.DataFrame
    """What its CSV file has."""
    header: list[str]
    rows: list[list[str]]
    """What people see, on the page, on the console and in LaTeX."""
    labels: int
    """How many leading columns are words."""
    note: str = ""

    @property
    def late_note(self) -> str:
        return LATE_NOTE if self.numbers["late_runs"].any() else ""


def definition(metric: str) -> Metric | None:
    """Looks a metric up in the table of metrics, and then among those of the roles. A user's own has no definition."""
    return METRICS.get(metric) or CACHE_METRICS.get(metric) or declared_metric(metric)


def heading(metric: str) -> str:
    """Returns what a table's column or a figure's axis calls a metric."""
    known = definition(metric)
    return known.heading if known else metric


def number(metric: str, value: float, sign: str = "") -> str:
    """Formats a value in the unit of its metric's heading. With the `sign` "+", a positive one shows its sign too."""
    if math.isnan(value):
        return "n/a"
    known = definition(metric)
    if known:
        return f"{value / known.scale:{sign}z.{known.decimals}f}"
    if abs(value) < 1e4:
        return f"{value:{sign}z.4g}"
    return f"{value:{sign}z.0f}"


def estimate(metric: str, mean: float, half_width: float, late_runs: int = 0, sign: str = "") -> str:
    """Formats a mean with its interval, as in `1.23 ± 0.04`, and marks one that leaves out late runs."""
    size = max(abs(mean), half_width)
    if math.isnan(half_width):
        text = number(metric, mean, sign)
    elif definition(metric) is None and half_width > 0 and size > 1e-6:
        # Nothing says how many decimals a user's metric needs, so the larger figure gets three significant digits.
        decimals = max(2 - math.floor(math.log10(size)), 0)
        text = f"{mean:{sign}z.{decimals}f} ± {half_width:.{decimals}f}"
    else:
        text = f"{number(metric, mean, sign)} ± {number(metric, half_width)}"
    if late_runs:
        text += LATE_MARK
    return text


def select(frame: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """Returns the rows with these values, or with any of a list. A key that was not swept selects all."""
    for column, value in where.items():
        if column in frame:
            values = value if isinstance(value, list) else [value]
            frame = frame[frame[column].isin([as_condition(column, each) for each in values])]
    return frame


class MeanOfRuns(NamedTuple):
    """A mean with its interval, and the numbers of runs that it rests on and that it leaves out."""

    mean: float
    half_width: float
    runs: int
    late_runs: int


NO_RUNS = MeanOfRuns(mean=math.nan, half_width=math.nan, runs=0, late_runs=0)


def measured(summary: pd.DataFrame, where: Mapping[str, Any], metric: str) -> MeanOfRuns:
    """Returns the mean of one metric over the selected rows."""
    for row in means(select(summary, where), [], [metric]).to_dict("records"):
        return MeanOfRuns(
            mean=row[metric], half_width=row[f"{metric}_ci"], runs=row["runs"], late_runs=row["late_runs"]
        )
    return NO_RUNS


def varying_conditions(results: ResultFrames) -> list[str]:
    """Returns the conditions that differ among the runs, or else the system or the prefetch policy."""
    summary = results.summary
    varying = [key for key in results.conditions if summary[key].nunique(dropna=False) > 1]
    return varying or [SYSTEM if SYSTEM in summary else "prefetch"]


def condition_label(keys: Sequence[str], values: Sequence[Any]) -> str:
    """Names a condition, as in `smart, capacity 10MB`. A word speaks for itself, and a number gets its key."""
    words = []
    for key, value in zip(keys, values, strict=True):
        text = cell(key, value)
        if key == SYSTEM or (isinstance(value, str) and not text[:1].isdigit()):
            words.append(text)
        else:
            words.append(f"{key.rpartition('.')[2]} {text}")
    return ", ".join(words)


def cell(key: str, value: Any) -> str:
    """Returns a setting's value as a table shows it. A trace goes by its file's name."""
    if pd.isna(value):
        return ""
    text = str(value)
    if isinstance(value, float) and "_options." in key:
        # A whole number becomes a float in a column that some runs leave empty.
        text = text.removesuffix(".0")
    if key.endswith((".trace", ".traces")):
        text = text.rpartition("/")[2]
    return text


def overview(
    results: ResultFrames, name: str, title: str, metrics: Sequence[str], by: Sequence[str] = ()
) -> ReportTable:
    """Returns a table of means, by default with a row for each condition."""
    by = by or varying_conditions(results)
    return table_of(name, title, results.means(by, metrics), by, metrics)


def _summary(results: ResultFrames, spec: Mapping[str, Any]) -> ReportTable:
    """Returns a table that a study asks for. With `rank`, each group's policies are in order of that metric."""
    by = [key for key in spec["by"] if key in results.summary]
    metrics = list(dict.fromkeys([*spec["metrics"], *results.added_metrics]))
    if "hit_rate" in metrics and "ready_hit_rate" not in metrics:
        metrics.insert(metrics.index("hit_rate") + 1, "ready_hit_rate")
    numbers = means(select(results.study_rows, spec.get("where", {})), by, metrics)
    groups = [key for key in by if key not in ("cache_kind", "prefetch", "cache.response", SYSTEM)]
    if "rank" in spec:
        numbers = numbers.sort_values(spec["rank"], ascending=False, kind="stable")
    if groups:
        first_seen = results.summary[groups].drop_duplicates()
        numbers = first_seen.merge(numbers, on=groups)[numbers.columns]
    return table_of(spec["name"], spec["title"], numbers, by, metrics)


def _runs_cell(row: Mapping[str, Any]) -> str:
    """Says how many runs a mean rests on, and how many it lost."""
    text = str(row["runs"])
    invalid = row["invalid_runs"] - row["late_runs"]
    if invalid:
        text += f" (+{invalid} invalid)"
    if row["late_runs"]:
        text += f" (+{row['late_runs']} past deadline)"
    return text


def _samples_note(numbers: pd.DataFrame) -> str:
    """Says so if intervals rest on fewer samples than there are runs."""
    counts = numbers["samples"][numbers["samples"].between(2, numbers["runs"] - 1)]
    if counts.empty:
        return ""
    text = str(counts.min())
    if counts.max() > counts.min():
        text += f" to {counts.max()}"
    return f"Runs on one trace, or of one repeat, are one sample. An interval here rests on {text}."


def table_of(
    name: str, title: str, numbers: pd.DataFrame, by: Sequence[str], metrics: Sequence[str], paired: bool = False
) -> ReportTable:
    """Puts a frame of means, or of `paired` differences, into words."""
    sign = "+" if paired else ""
    rows = []
    for row in numbers.to_dict("records"):
        labels = [cell(key, row[key]) for key in by]
        values = [estimate(each, row[each], row[f"{each}_ci"], row["late_runs"], sign) for each in metrics]
        rows.append([*labels, _runs_cell(row), *values])
    return ReportTable(
        name=name,
        title=title,
        numbers=numbers,
        header=[*by, "Pairs" if paired else "Runs", *map(heading, metrics)],
        rows=rows,
        labels=len(by),
        note=_samples_note(numbers),
    )


def main_metrics(results: ResultFrames) -> Sequence[str]:
    """Returns the metrics of the first table: the usual ones, and those that only some studies have."""
    given = [each for each in ("vmaf", "live_latency_s", "playback_rate") if results.summary[each].notna().any()]
    return [*MAIN_METRICS, *given, *results.added_metrics]


def _over_traces(results: ResultFrames) -> list[ReportTable]:
    """Returns the table that pools a sweep's traces, if anything else varies beside them."""
    chosen = [key for key in varying_conditions(results) if key not in sampled_columns(results.summary)]
    if not (chosen and swept_traces(results.summary)):
        return []
    return [overview(results, "over-traces", "Means over the traces", main_metrics(results), chosen)]


def _viewers(results: ResultFrames) -> list[ReportTable]:
    """Returns the tables of viewers who do not watch one title to its end, if there are any."""
    tables = []
    if results.has_short_sessions:
        tables.append(overview(results, "viewers", "Quality and waste, with viewers who leave", _VIEWER_METRICS))
    if results.summary["titles_watched"].notna().any():
        title = "Feeds: waits, each viewer's unwatched bytes, and the caches' waste"
        tables.append(overview(results, "feeds", title, _FEED_METRICS))
    return tables


def _keys_in_words(keys: dict[str, Any]) -> str:
    """Returns a system's keys as in `cache.prefetch = deep, cache.alpha = 0.5`."""
    words = []
    for key, value in keys.items():
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        words.append(f"{key} = {text}")
    return ", ".join(words) or "those of the scenario"


def _evictions_in(scenario: Mapping[str, Any]) -> set[str]:
    """Returns the eviction rules of our caches in a resolved scenario, whether a key or a policy chose them."""
    topology = scenario["topology"]
    if topology["kind"] == "edge-group":
        return set()
    nodes = topology.get("nodes", ())
    nodes = [node for node in nodes if node["cache"] or (node["role"] or topology["role"]) == "cache"]
    caches = [node["cache"] or scenario["cache"] for node in nodes] or [scenario["cache"]]
    return {label_of(cache["eviction"]) for cache in caches if cache["kind"] == "testbed"}


def _evictions_by_row(results: ResultFrames, summary: pd.DataFrame, by: list[str]) -> "pd.Series[str]":
    """Returns for each row of the summary the eviction rules of its system, which `by` tells from the others."""
    words = pd.Series("", index=summary.index)
    for _, rows in summary.groupby(by, sort=False, dropna=False):
        # A system that could not start is recorded with the default rule, and not with its own.
        runs = rows["run"][rows["valid"] & (rows["cache_kind"] == "testbed")].unique()
        rules = {rule for run in runs for rule in _evictions_in(results.records[run].scenario)}
        words.loc[rows.index] = ", ".join(sorted(rules))
    return words


def _systems(results: ResultFrames) -> list[ReportTable]:
    """Returns the table that says what each named system is, if there are any."""
    if not results.systems:
        return []
    words = {
        run: _keys_in_words(results.file_labels.value(shown(record.other.get(SYSTEM_KEYS, {}))))
        for run, record in results.records.items()
    }
    summary = results.summary.assign(keys=results.summary["run"].map(words))
    by = [each for each in ("folder", SYSTEM, "keys") if each in summary]
    evictions = _evictions_by_row(results, summary, by)
    if evictions[evictions != ""].nunique() > 1:
        summary = summary.assign(eviction=evictions)
        by.append("eviction")
    return [table_of("systems", "The systems and their keys", means(summary, by, []), by, [])]


def main_tables(results: ResultFrames) -> list[ReportTable]:
    """Returns the tables that the console shows."""
    if summaries := results.study["layout"].get("summaries"):
        return [_summary(results, summaries[0])]
    first = overview(results, "overview", "Means by condition", main_metrics(results))
    return [first, *_over_traces(results), *_viewers(results)]


def all_tables(results: ResultFrames, compared: Sequence[ReportTable]) -> list[ReportTable]:
    """Returns the report's tables of means in their order, with the `compared` ones after the first."""
    tables = [_summary(results, spec) for spec in results.study["layout"].get("summaries", [])]
    tables += [
        overview(results, "overview", "Means by condition", main_metrics(results)),
        *_over_traces(results),
        *_viewers(results),
        *compared,
    ]
    tables.append(overview(results, "details", "Start-up, stalls, waste and fairness", _MORE_METRICS))
    tables += _systems(results)
    if results.has_short_sessions or results.summary[["seeks", "abandoned_requests"]].any(axis=None):
        tables.append(overview(results, "unwatched", "Seeks, and each viewer's bytes", _LEFT_OVER_METRICS))
    if results.summary["virtual_hit_rate"].any():
        tables.append(overview(results, "matching", "Real and virtual hits", _MATCHING_METRICS))
    if results.has_edges:
        tables.append(overview(results, "tiers", "Hits and traffic by tier", _TIER_METRICS))
    clients = results.summary["client"].max()
    keys = varying_conditions(results)
    if not results.study["layout"].get("tables") and 1 < clients <= _MAX_CLIENTS:
        tables.append(overview(results, "clients", "Means by client", main_metrics(results), [*keys, "client"]))
    elif clients > _MAX_CLIENTS and results.summary["group"].nunique() > 1:
        metrics = [*_GROUP_METRICS, *results.added_metrics]
        tables.append(overview(results, "groups", "Means by client group", metrics, [*keys, "group"]))
    return tables
