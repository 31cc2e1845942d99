"""Drawings of single runs: what each client went through."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from testbed.analysis.estimates import sampled_columns
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.drawing import Chart, StyledFigure
from testbed.analysis.report.tables import condition_label, select, varying_conditions
from testbed.folder.run_record import RunRecord

MAX_TIMELINES = 12
_MAX_CLIENTS = 3
_MAX_TRACES = 3
# Each outcome has a colour and a marker. A decision also has a shift from its rung.
_OUTCOMES = {"hit": ("#009E73", "o"), "prefetching": ("#56B4E9", "D"), "miss": ("#D55E00", "x")}
_RARE_OUTCOMES = {"peer": ("#0072B2", "s"), "virtual": ("#CC79A7", "^")}
_DECISIONS = {
    "started": ("#0072B2", "|", 0.25),
    "dropped": ("#999999", "_", 0.25),
    "wasted": ("#E69F00", "v", -0.25),
    "evicted": ("#000000", "1", -0.25),
}
_TRAFFIC = "#E4E4E4"
_STALL = "#F2B8B5"


Curve = tuple[list[float], list[float]]
"""The times and the levels of a buffer, in seconds."""


def _sampled_curve(rows: pd.DataFrame) -> Curve:
    """Returns the buffer of a stream in chunks. Its level is known only at each segment's end, and in a stall."""
    times_s = [float(rows["requested_s"].iloc[0])]
    levels_s = [0.0]
    for time_s, level_s, stall_s in zip(rows["received_s"], rows["buffer_s"], rows["stall_s"], strict=True):
        if stall_s > 0:
            times_s += [max(time_s - stall_s, times_s[-1]), time_s]
            levels_s += [0.0, 0.0]
        times_s.append(time_s)
        levels_s.append(level_s)
    return times_s, levels_s


def _drained_curve(rows: pd.DataFrame, playing_from_s: float) -> Curve:
    """Returns the buffer of whole segments. Between arrivals it drains at the playback rate, once playback began."""
    times_s = [float(rows["requested_s"].iloc[0])]
    levels_s = [0.0]
    rates = rows["playback_rate"].where(rows["playback_rate"] > 0, 1.0)
    for time_s, level_s, rate in zip(rows["received_s"], rows["buffer_s"], rates, strict=True):
        start_s = min(max(times_s[-1], playing_from_s), time_s)
        held_s = levels_s[-1]
        empty_s = min(start_s + held_s / rate, time_s)
        left_s = held_s - (empty_s - start_s) * rate
        times_s += [start_s, empty_s, time_s, time_s]
        levels_s += [held_s, left_s, left_s, level_s]
    return times_s, levels_s


def _draw_client(rungs: Axes, buffer: Axes, rows: pd.DataFrame, traffic_s: list[Any], curve: Curve) -> None:
    """Draws a client's requests in one panel and its buffer in another, both over its stalls and the traffic."""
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
    """Draws the cache's decisions a little above and below their rungs, so that they hide no request."""
    for action, (colour, marker, shift) in _DECISIONS.items():
        chosen = decisions[(decisions["action"] == action) & (decisions["kind"] == "video")]
        rungs.plot(chosen["time_s"], chosen["rung"] + shift, marker, color=colour, markersize=4, markerfacecolor="none")


def _add_legend(figure: StyledFigure, segments: pd.DataFrame, record: RunRecord) -> None:
    handles: list[Any] = []
    for outcome, (colour, marker) in (_OUTCOMES | _RARE_OUTCOMES).items():
        if outcome in _OUTCOMES or (segments["outcome"] == outcome).any():
            handles.append(Line2D([], [], color=colour, marker=marker, linestyle="", label=outcome))
    handles.append(Patch(color=_STALL, label="stall"))
    if record.traffic_s:
        handles.append(Patch(color=_TRAFFIC, label="background traffic"))
    columns = len(handles)
    if record.decisions:
        for action, (colour, marker, _) in _DECISIONS.items():
            label = action if action == "evicted" else f"prefetch {action}"
            handles.append(
                Line2D([], [], color=colour, marker=marker, markerfacecolor="none", linestyle="", label=label)
            )
    figure.legend(handles=handles, loc="upper center", ncols=columns)


def timeline(results: ResultFrames, run: str, title: str, only: int | None = None) -> Chart:
    """Draws one run, with two panels for each of its first clients, or for `only` this one."""
    record = results.records[run]
    summary = select(results.summary, {"run": run})
    segments = select(results.segments, {"run": run})
    all_clients = list(segments["client"].unique())
    clients = [only] if only else all_clients[:_MAX_CLIENTS]
    segments = select(segments, {"client": clients})

    # In inches. Decisions need taller panels, and a second line in the legend.
    client_height = 3.0 if record.decisions else 2.0
    legend_height = 0.55 if record.decisions else 0.35
    height = client_height * len(clients) + 0.8
    figure = StyledFigure(figsize=(9, height))
    figure.subplots_adjust(left=0.08, bottom=0.45 / height, right=0.99, top=1 - legend_height / height, hspace=0.18)
    panels = figure.subplots(2 * len(clients), sharex=True)
    for position, client in enumerate(clients):
        rows = select(segments, {"client": client})
        if record.in_chunks[client - 1]:
            curve = _sampled_curve(rows)
        else:
            startup_s = select(summary, {"client": client})["startup_s"].iloc[0]
            curve = _drained_curve(rows, record.session_starts_s[client - 1] + startup_s)
        rungs, buffer = panels[2 * position : 2 * position + 2]
        _draw_client(rungs, buffer, rows, record.traffic_s, curve)
        if record.decisions:
            decisions = select(results.decisions, {"run": run})
            own = select(decisions, {"client": client})
            evicted = select(decisions, {"action": "evicted", "title": list(own["title"].unique())})
            _draw_decisions(rungs, pd.concat([own, evicted]))
        rungs.set_ylabel(f"Client {client}\nrung")

    label = "Scenario time (s)"
    if len(clients) < len(all_clients):
        label += f"; {len(clients)} of {len(all_clients)} clients are drawn"
    panels[-1].set(xlabel=label, xlim=(0, 1.03 * segments["received_s"].max()))
    _add_legend(figure, segments, record)
    return Chart("timeline-" + run.rpartition("/")[2], title, figure)


def timelines(results: ResultFrames) -> Iterator[Chart]:
    """Yields the timeline of the first valid repeat of each of the first conditions."""
    keys = varying_conditions(results)
    summary = select(
        results.summary[results.summary["valid"] & (results.summary["segments"] > 0)],
        results.study["layout"].get("where", {}),
    )
    # A few traces stand for all, and leave room for each of the conditions that were chosen.
    chosen = [key for key in keys if key not in sampled_columns(summary)]
    firsts = summary.drop_duplicates(keys)
    firsts = firsts.groupby(chosen, sort=False, dropna=False).head(1) if chosen else firsts.head(_MAX_TRACES)
    for row in firsts.head(MAX_TIMELINES).to_dict("records"):
        label = condition_label(keys, [row[key] for key in keys])
        yield timeline(results, row["run"], f"{label}, repeat {row['repeat']}")
