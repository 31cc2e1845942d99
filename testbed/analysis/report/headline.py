"""What a report hands to a paper: one table and four figures of the headline's systems, under stable names.

With more than eight systems, the figures have the first and the best seven. A study's own `score` takes the place of
linear QoE. The table always fits one column: if long numbers leave no room for the names, its first metrics go.
"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import print_figures
from testbed.analysis.report.drawing import COLOURS, WIDTHS_IN, Chart
from testbed.analysis.report.lineup import Lineup, headline_lineup, line_up, ranked, score_of
from testbed.analysis.report.looks import Palette
from testbed.analysis.report.tables import ReportTable, cell, estimate, heading

FILES = [
    *(f"figures/{name}.{kind}" for name in ("cdf", "differences", "bars", "trade-off") for kind in ("svg", "pdf")),
    "tables/headline.csv",
    "tables/headline.tex",
]
"""All that a report may have of them."""
_METRICS = ("hit_rate", "bitrate_mbps", "stall_s")
_MAX_GROUPS = 8
_MAX_PANELS = 4
_MAX_ROWS = 40


def _count(counts: pd.Series, noun: str) -> str:
    """Returns words such as `5 samples` or `3 to 5 samples`."""
    if counts.max() == 1:
        return f"one {noun}"
    if counts.min() == counts.max():
        return f"{counts.max()} {noun}s"
    return f"{counts.min()} to {counts.max()} {noun}s"


def _pooled(lineup: Lineup) -> str:
    """Says how many conditions a lineup's figures pool, if they are several."""
    pooled = [each for each in lineup.choices if each not in lineup.by]
    if not pooled:
        return ""
    return f" It pools {len(lineup.results.summary.drop_duplicates(pooled))} conditions."


def headline_table(lineup: Lineup) -> ReportTable:
    """Returns a row for each system with its means, and its paired difference from the first in the score."""
    metric = score_of(lineup.results)
    metrics = [*(each for each in _METRICS if each != metric), metric]
    keys = [*lineup.by, lineup.key]
    baseline = lineup.names[0]
    numbers = lineup.means(metrics)
    numbers = numbers[numbers["runs"] > 0]
    header = ["System", *map(heading, metrics)]
    title = f"Each system's mean over {_count(numbers['samples'], 'sample')}"
    if numbers["samples"].max() > 1:
        title += ", with its 95 % interval"
    title += "." + _pooled(lineup)

    gaps = lineup.differences(baseline, [metric])
    if len(gaps):
        columns = {metric: "difference", f"{metric}_ci": "difference_ci", "late_runs": "late_pairs"}
        numbers = numbers.merge(gaps[[*keys, *columns]].rename(columns=columns), how="left", on=keys)
        header.append("Paired diff.")
        title += f" The last column is the paired difference from {baseline} in {heading(metric)}."
    rows = []
    for row in numbers.to_dict("records"):
        words = [", ".join(cell(key, row[key]) for key in keys)]
        words += [estimate(each, row[each], row[f"{each}_ci"], row["late_runs"]) for each in metrics]
        if len(gaps) and row[lineup.key] == baseline:
            words.append("")
        elif len(gaps):
            words.append(estimate(metric, row["difference"], row["difference_ci"], row["late_pairs"] > 0, "+"))
        rows.append(words)
    return ReportTable(
        name="headline", title=title, numbers=numbers, header=header, rows=rows, labels=1, note=lineup.note
    )


def _drawable(results: ResultFrames, lineup: Lineup) -> Lineup:
    """Returns the lineup, or only its baseline and its best systems if there are more than colours."""
    if len(lineup.names) <= len(COLOURS):
        return lineup
    kept = list(dict.fromkeys([lineup.names[0], *ranked(lineup)]))[: len(COLOURS)]
    fewer = headline_lineup(results, [name for name in lineup.names if name in kept])
    note = f"The first and the best {len(kept) - 1} of {len(lineup.names)} systems are drawn. {fewer.note}"
    return replace(fewer, note=note.strip())


def _bars(results: ResultFrames, lineup: Lineup, palette: Palette) -> Iterator[Chart]:
    """Yields the score under each of a few conditions, or else three metrics side by side."""
    width = WIDTHS_IN["column"]
    choices = lineup.choices
    if choices and len(lineup.results.summary.drop_duplicates(choices)) <= _MAX_GROUPS:
        metric = score_of(results)
        figure = print_figures.grouped_bars(line_up(results, choices, lineup.names), palette, width, [metric])
        yield Chart("bars", f"{heading(metric)} by condition, with 95 % intervals.", figure)
    elif not lineup.by:
        figure = print_figures.grouped_bars(lineup, palette, width, _METRICS)
        yield Chart("bars", f"Means, with 95 % intervals.{_pooled(lineup)}", figure)


def headline_charts(results: ResultFrames, lineup: Lineup, palette: Palette) -> Iterator[Chart]:
    """Yields the figures for a column of a paper. One that would be crowded or empty is left out."""
    lineup = _drawable(results, lineup)
    width = WIDTHS_IN["column"]
    metric = score_of(results)
    pooled = _pooled(lineup)
    has_few_panels = len(lineup.groups(lineup.results.summary)) <= _MAX_PANELS
    if has_few_panels:
        figure = print_figures.cdf(lineup, palette, width, metric)
        yield Chart("cdf", f"{heading(metric)} of each session.{pooled}", figure)
    baseline = lineup.names[0]
    if 0 < lineup.differences(baseline, [metric])[metric].count() <= _MAX_ROWS:
        figure = print_figures.differences(lineup, palette, width, metric, baseline)
        yield Chart("differences", f"Paired differences from {baseline}, with 95 % intervals.{pooled}", figure)
    yield from _bars(results, lineup, palette)
    if has_few_panels:
        figure = print_figures.trade_off(lineup, palette, width, "stall_s", "bitrate_mbps")
        yield Chart("trade-off", f"Bitrate against time stalled, with 95 % intervals.{pooled}", figure)
