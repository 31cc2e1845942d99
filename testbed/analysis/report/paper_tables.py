"""The tables that a study file describes, in which each of our figures stands beside the one that a paper published.

Each row of such a table lists the paper's figures, one for each column. A column with `beside` has none of its own,
and is set against that of the column which it names. One with `change = [before, after]` holds the percentage by which
the second of two other columns exceeds the first, or with `decrease` falls short of it.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from testbed.analysis.estimates import differences
from testbed.analysis.report.tables import Estimate, Table, estimate, measured, number, select
from testbed.analysis.results import Results

_Spec = Mapping[str, Any]
_COLUMNS = ["row", "column", "metric", "runs", "ours", "ci", "paper", "difference", "late_runs"]
_CHANGE = "change_rate"
"""What the CSV file has as the metric of a percentage."""


def _change(results: Results, before: _Spec, after: _Spec, metric: str) -> Estimate:
    """Returns the paired difference between two selections of runs, in percent of the first one's mean."""
    sides = [select(results.summary, where).assign(side=side) for side, where in enumerate([before, after])]
    whole = measured(results.summary, before, metric).mean
    if not whole or any(side.empty for side in sides):
        return Estimate(math.nan, math.nan, 0, 0)
    for gap in differences(pd.concat(sides, ignore_index=True), "side", 0, [], [metric]).to_dict("records"):
        return Estimate(100 * gap[metric] / whole, 100 * gap[f"{metric}_ci"] / whole, gap["runs"], gap["late_runs"])
    return Estimate(math.nan, math.nan, 0, 0)


def _cell(results: Results, spec: _Spec, row: _Spec, column: _Spec) -> tuple[str, Estimate]:
    """Returns the metric of one cell, and our figure for it."""

    def where(own: _Spec) -> dict[str, Any]:
        tables = results.study["layout"], spec, row, own
        return {key: value for table in tables for key, value in table.get("where", {}).items()}

    if "change" not in column:
        metric = column.get("metric") or spec["metric"]
        return metric, measured(results.summary, where(column), metric)
    by_label = {each["label"]: each for each in spec["columns"]}
    before, after = (by_label[label] for label in column["change"])
    change = _change(results, where(before), where(after), before.get("metric") or spec["metric"])
    return _CHANGE, change._replace(mean=-change.mean) if column.get("decrease") else change


def _against_paper(results: Results, spec: _Spec) -> Table:
    published = [column["label"] for column in spec["columns"] if "beside" not in column]
    header = [""]
    for column in spec["columns"]:
        header += [column["label"], "diff."] if "beside" in column else [column["label"], "paper", "diff."]
    records, rows = [], []
    for row in spec["rows"]:
        papers = dict(zip(published, row["paper"], strict=True))
        words = [row["label"]]
        for column in spec["columns"]:
            metric, ours = _cell(results, spec, row, column)
            paper = papers[column.get("beside", column["label"])]
            gap = ours.mean - paper
            figures = ours.runs, ours.mean, ours.half_width, paper, gap, ours.late_runs
            records.append((row["label"], column["label"], metric, *figures))
            # A percentage is written as a hit rate is.
            written_as = "hit_rate" if metric == _CHANGE else metric
            words.append(estimate(written_as, ours.mean, ours.half_width, ours.late_runs))
            if "beside" not in column:
                words.append(number(written_as, paper))
            words.append(number(written_as, gap, "+"))
        rows.append(words)
    numbers = pd.DataFrame(records, columns=_COLUMNS)
    return Table(spec["name"], spec["title"], numbers, header, rows, 1, spec.get("note", ""))


def paper_tables(results: Results) -> list[Table]:
    """Returns all that the study's file describes."""
    return [_against_paper(results, spec) for spec in results.study["layout"].get("tables", [])]
