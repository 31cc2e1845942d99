"""Drawings of single runs: what each client went through."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from testbed.analysis.estimates import sampled_columns
from testbed.analysis.report.drawing import Chart, StyledFigure
from testbed.analysis.report.tables import condition_label, select, telling_columns
from testbed.analysis.results import Results

MAX_TIMELINES = 12
_MAX_CLIENTS = _MAX_TRACES = 3
_OUTCOMES = {"hit": ("#009E73", "o"), "prefetching": ("#56B4E9", "D"), "miss": ("#D55E00", "x")}
_RARE_OUTCOMES = {"peer": ("#0072B2", "s"), "virtual": ("#CC79A7", "^")}
_DECISIONS = {
    "started": ("#0072B2", "|", 0.25),
    "dropped": ("#999999", "_", 0.25),
    "wasted": ("#E69F00", "v", -0.25),
    "evicted": ("#000000", "1", -0.25),
}
_TRAFFIC, _STALL = "#E4E4E4", "#F2B8B5"


Curve = tuple[list[float], list[float]]


def _sampled_curve(rows: pd.DataFrame) -> Curve:
    """Chunks refill the buffer all the time, and its level is known only at each segment's end, and in a stall."""
    times_s, levels_s = [float(rows["requested_s"].iloc[0])], [0.0]
    for time_s, level_s, stall_s in zip(rows["received_s"], rows["buffer_s"], rows["stall_s"], strict=True):
        empty_s = [max(time_s - stall_s, times_s[-1]), time_s] if stall_s > 0 else []
        times_s += [*empty_s, time_s]
        levels_s += [*(0.0 for _ in empty_s), level_s]
    return times_s, levels_s


def _drained_curve(rows: pd.DataFrame, playing_from_s: float) -> Curve:
    """Between arrivals the buffer drains at the playback rate, once playback has begun."""
    times_s, levels_s = [float(rows["requested_s"].iloc[0])], [0.0]
    rates = rows["playback_rate"].where(rows["playback_rate"] > 0, 1.0)
    for time_s, level_s, rate in zip(rows["received_s"], rows["buffer_s"], rates, strict=True):
        start_s, held_s = min(max(times_s[-1], playing_from_s), time_s), levels_s[-1]
        empty_s = min(start_s + held_s / rate, time_s)
        left_s = held_s - (empty_s - start_s) * rate
        times_s += [start_s, empty_s, time_s, time_s]
        levels_s += [held_s, left_s, left_s, level_s]
    return times_s, levels_s


def _draw_client(rungs: Axes, buffer: Axes, rows: pd.DataFrame, traffic_s: list[Any], curve: Curve) -> None:
    video = rows[rows["kind"] == "video"]
    rungs.step(video["requested_s"], video["rung"], where="post", color="#555555", linewidth=0.8)
    for outcome, (colour, marker) in (_OUTCOMES | _RARE_OUTCOMES).items():
        chosen = video[video["outcome"] == outcome]
        rungs.plot(chosen["requested_s"], chosen["rung"], marker, color=colour, markersize=3.5)
    buffer.plot(*curve, color="#0072B2", linewidth=1)
    stalled = rows[rows["stall_s"] > 0]
    spans = {_TRAFFIC: [(start, end - start) for start, end in traffic_s]}
    spans[_STALL] = list(zip(stalled["received_s"] - stalled["stall_s"], stalled["stall_s"], strict=True))
    for axes in rungs, buffer:
        for colour, extents in spans.items():
            axes.broken_barh(extents, (0, 1), transform=axes.get_xaxis_transform(), color=colour, zorder=0, linewidth=0)
    rungs.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    rungs.tick_params(labelbottom=False)
    buffer.set_ylabel("Buffer (s)")
    buffer.set_ylim(bottom=0)


def _draw_decisions(rungs: Axes, decisions: pd.DataFrame) -> None:
    """A little above and below their rungs, so that they hide no request."""
    for action, (colour, marker, shift) in _DECISIONS.items():
        chosen = decisions[(decisions["action"] == action) & (decisions["kind"] == "video")]
        rungs.plot(chosen["time_s"], chosen["rung"] + shift, marker, color=colour, markersize=4, markerfacecolor="none")


def timeline(results: Results, run: str, title: str, only: int | None = None) -> Chart:
    segments, summary = select(results.segments, {"run": run}), select(results.summary, {"run": run})
    every = list(segments["client"].unique())
    clients = [only] if only else every[:_MAX_CLIENTS]
    segments = select(segments, {"client": clients})
    explained = results.runs[run].get("decisions")
    decisions = select(results.decisions, {"run": run}) if explained else pd.DataFrame()
    height = (3.0 if explained else 2.0) * len(clients) + 0.8
    figure = StyledFigure(figsize=(9, height))
    figure.subplots_adjust(0.08, 0.45 / height, 0.99, 1 - (0.55 if explained else 0.35) / height, hspace=0.18)
    panels = figure.subplots(2 * len(clients), sharex=True)
    for position, client in enumerate(clients):
        rows = select(segments, {"client": client})
        startup_s = select(summary, {"client": client})["startup_s"].iloc[0]
        rungs, buffer = panels[2 * position : 2 * position + 2]
        playing_from_s = results.runs[run]["session_starts_s"][client - 1] + startup_s
        in_chunks = results.runs[run]["in_chunks"][client - 1]
        curve = _sampled_curve(rows) if in_chunks else _drained_curve(rows, playing_from_s)
        _draw_client(rungs, buffer, rows, results.runs[run]["traffic_s"], curve)
        if explained:
            own = select(decisions, {"client": client})
            evicted = select(decisions, {"action": "evicted", "title": list(own["title"].unique())})
            _draw_decisions(rungs, pd.concat([own, evicted]))
        rungs.set_ylabel(f"Client {client}\nrung")
    some = f"; {len(clients)} of {len(every)} clients are drawn" * (len(clients) < len(every))
    panels[-1].set(xlabel=f"Scenario time (s){some}", xlim=(0, 1.03 * segments["received_s"].max()))
    outcomes = _OUTCOMES | {name: look for name, look in _RARE_OUTCOMES.items() if name in set(segments["outcome"])}
    keys: list[Any] = [Line2D([], [], color=c, marker=m, linestyle="", label=name) for name, (c, m) in outcomes.items()]
    keys += [Patch(color=_STALL, label="stall")]
    keys += [Patch(color=_TRAFFIC, label="background traffic")] * bool(results.runs[run]["traffic_s"])
    columns = len(keys)
    for action, (colour, marker, _) in _DECISIONS.items() if explained else ():
        label = action if action == "evicted" else f"prefetch {action}"
        keys.append(Line2D([], [], color=colour, marker=marker, markerfacecolor="none", linestyle="", label=label))
    figure.legend(handles=keys, loc="upper center", ncols=columns)
    return Chart("timeline-" + run.rpartition("/")[2], title, figure)


def timelines(results: Results) -> Iterator[Chart]:
    """The first valid repeat of each of the first conditions."""
    keys = telling_columns(results)
    summary = select(
        results.summary[results.summary["valid"] & (results.summary["segments"] > 0)],
        results.study["layout"].get("where", {}),
    )
    # A few traces stand for all, and leave room for each of the conditions that were chosen.
    chosen, firsts = [key for key in keys if key not in sampled_columns(summary)], summary.drop_duplicates(keys)
    firsts = firsts.groupby(chosen, sort=False, dropna=False).head(1) if chosen else firsts.head(_MAX_TRACES)
    for row in firsts.head(MAX_TIMELINES).to_dict("records"):
        label = condition_label(keys, [row[key] for key in keys])
        yield timeline(results, row["run"], f"{label}, repeat {row['repeat']}")
