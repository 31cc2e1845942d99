"""A report's tables, each as numbers for CSV and as words for people."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from testbed.analysis.estimates import means
from testbed.analysis.nodes_and_links import CACHE_METRICS
from testbed.analysis.results import Results
from testbed.analysis.run_rows import METRICS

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
_LEFT_OVER_METRICS = (
    "seeks",
    "seek_wait_s",
    "watched_bytes",
    "unwatched_bytes",
    "abandoned_bytes",
    "abandoned_requests",
)
_HEADINGS = CACHE_METRICS | METRICS
_MAX_CLIENTS = 8
_DIGITS = {
    "unused_prefetches": 1,
    "switches": 1,
    "stall_s": 1,
    "stalls": 1,
    "fairness": 3,
    "rebuffer_s": 3,
    "variation_mbps": 3,
}
_DIGITS |= {
    "requests": 0,
    "prefetch_requests": 0,
    "watched_s": 1,
    "watched_share": 1,
    "vmaf": 1,
    "playback_rate": 3,
    "qoe_twitch": 0,
}


@dataclass(frozen=True)
class Table:
    """One table of a report."""

    name: str
    title: str
    numbers: pd.DataFrame
    header: list[str]
    rows: list[list[str]]
    labels: int
    """How many leading columns are words."""
    note: str = ""

    @property
    def late_note(self) -> str:
        return LATE_NOTE if self.numbers["late_runs"].any() else ""


def heading(metric: str) -> str:
    return _HEADINGS[metric].replace(" bytes", " (MB)") if metric in _HEADINGS else metric


def number(metric: str, value: float, sign: str = "") -> str:
    if math.isnan(value):
        return "n/a"
    if metric not in _HEADINGS:
        return f"{value:{sign}z.{4 if abs(value) < 1e4 else 0}{'g' if abs(value) < 1e4 else 'f'}}"
    if metric.endswith("_bytes"):
        return f"{value / 1e6:{sign}z.1f}"
    return f"{value:{sign}z.{_DIGITS.get(metric, 1 if metric.endswith('_rate') else 2)}f}"


def estimate(metric: str, mean: float, half_width: float, late_runs: int = 0, sign: str = "") -> str:
    if metric not in _HEADINGS and half_width > 0 and (size := max(abs(mean), half_width)) > 1e-6:
        digits = max(2 - math.floor(math.log10(size)), 0)
        return f"{mean:{sign}z.{digits}f} ± {half_width:.{digits}f}" + LATE_MARK * bool(late_runs)
    doubt = "" if math.isnan(half_width) else f" ± {number(metric, half_width)}"
    return number(metric, mean, sign) + doubt + LATE_MARK * bool(late_runs)


def select(frame: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with these values, or with any of a list. A key that was not swept selects all."""
    for column, value in where.items():
        if column in frame:
            frame = frame[frame[column].isin(value if isinstance(value, list) else [value])]
    return frame


class Estimate(NamedTuple):
    """A mean, and what it rests on."""

    mean: float
    half_width: float
    runs: int
    late_runs: int


def measured(summary: pd.DataFrame, where: Mapping[str, Any], metric: str) -> Estimate:
    for row in means(select(summary, where), [], [metric]).to_dict("records"):
        return Estimate(row[metric], row[f"{metric}_ci"], row["runs"], row["late_runs"])
    return Estimate(math.nan, math.nan, 0, 0)


def telling_columns(results: Results) -> list[str]:
    """The conditions that differ among the runs."""
    summary = results.summary
    return [key for key in results.conditions if summary[key].nunique(dropna=False) > 1] or ["prefetch"]


def condition_label(keys: Sequence[str], values: Sequence[Any]) -> str:
    words = []
    for key, value in zip(keys, values, strict=True):
        text = cell(key, value)
        words.append(text if isinstance(value, str) and not text[:1].isdigit() else f"{key.rpartition('.')[2]} {text}")
    return ", ".join(words)


def cell(key: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    # A whole number becomes a float in a column that some runs leave empty.
    text = str(value).removesuffix(".0") if isinstance(value, float) and "_options." in key else str(value)
    return text.rpartition("/")[2] if key.endswith((".trace", ".traces")) else text


def overview(results: Results, name: str, title: str, metrics: Sequence[str], by: Sequence[str] = ()) -> Table:
    by = by or telling_columns(results)
    return table_of(name, title, results.means(by, metrics), by, metrics)


def _summary(results: Results, spec: Mapping[str, Any]) -> Table:
    """A table that a study asks for. With `rank`, the policies are in order of that metric within each group."""
    by = [key for key in spec["by"] if key in results.summary]
    metrics = list(dict.fromkeys([*spec["metrics"], *results.own_metrics]))
    if "hit_rate" in metrics and "ready_hit_rate" not in metrics:
        metrics.insert(metrics.index("hit_rate") + 1, "ready_hit_rate")
    numbers = means(select(results.summary, spec.get("where", {})), by, metrics)
    groups = [key for key in by if key not in ("cache_kind", "prefetch", "cache.response")]
    if "rank" in spec:
        numbers = numbers.sort_values(spec["rank"], ascending=False, kind="stable")
    if groups:
        first_seen = results.summary[groups].drop_duplicates()
        numbers = first_seen.merge(numbers, on=groups)[numbers.columns]
    return table_of(spec["name"], spec["title"], numbers, by, metrics)


def table_of(
    name: str, title: str, numbers: pd.DataFrame, by: Sequence[str], metrics: Sequence[str], paired: bool = False
) -> Table:
    rows = []
    for row in numbers.to_dict("records"):
        lost = {"invalid": row["invalid_runs"] - row["late_runs"], "past deadline": row["late_runs"]}
        runs = f"{row['runs']}" + "".join(f" (+{count} {why})" for why, count in lost.items() if count)
        values = [estimate(each, row[each], row[f"{each}_ci"], row["late_runs"], "+" * paired) for each in metrics]
        rows.append([*(cell(key, row[key]) for key in by), runs, *values])
    pooled = sorted(set(numbers["samples"][numbers["samples"].between(2, numbers["runs"] - 1)]))
    counts = " to ".join(map(str, dict.fromkeys(pooled[:1] + pooled[-1:])))
    note = f"Runs on one trace, or of one repeat, are one sample. An interval here rests on {counts}." if pooled else ""
    return Table(
        name, title, numbers, [*by, "Pairs" if paired else "Runs", *map(heading, metrics)], rows, len(by), note
    )


def main_metrics(results: Results) -> Sequence[str]:
    given = [each for each in ("vmaf", "live_latency_s", "playback_rate") if results.summary[each].notna().any()]
    return [*MAIN_METRICS, *given, *results.own_metrics]


def _viewers(results: Results) -> list[Table]:
    title = "Quality and waste, with viewers who leave"
    return [overview(results, "viewers", title, _VIEWER_METRICS)] if results.has_short_sessions else []


def main_tables(results: Results) -> list[Table]:
    """Those that the console shows."""
    if summaries := results.study["layout"].get("summaries"):
        return [_summary(results, summaries[0])]
    return [overview(results, "overview", "Means by condition", main_metrics(results)), *_viewers(results)]


def all_tables(results: Results, compared: Sequence[Table]) -> list[Table]:
    specs = results.study["layout"].get("tables", [])
    tables = [_summary(results, spec) for spec in results.study["layout"].get("summaries", [])]
    tables += [
        overview(results, "overview", "Means by condition", main_metrics(results)),
        *_viewers(results),
        *compared,
    ]
    tables.append(overview(results, "details", "Start-up, stalls, waste and fairness", _MORE_METRICS))
    if results.has_short_sessions or results.summary[["seeks", "abandoned_requests"]].any(axis=None):
        tables.append(overview(results, "unwatched", "Seeks, and each viewer's bytes", _LEFT_OVER_METRICS))
    if results.summary["virtual_hit_rate"].any():
        tables.append(overview(results, "matching", "Real and virtual hits", _MATCHING_METRICS))
    if results.has_edges:
        tables.append(overview(results, "tiers", "Hits and traffic by tier", _TIER_METRICS))
    clients, keys = results.summary["client"].max(), telling_columns(results)
    if not specs and 1 < clients <= _MAX_CLIENTS:
        tables.append(overview(results, "clients", "Means by client", main_metrics(results), [*keys, "client"]))
    elif clients > _MAX_CLIENTS and results.summary["group"].nunique() > 1:
        tables.append(
            overview(
                results, "groups", "Means by client group", [*_GROUP_METRICS, *results.own_metrics], [*keys, "group"]
            )
        )
    return tables
