"""The tables that a study file describes, in which each of our figures stands beside the one that a paper published.

Each row of such a table lists the paper's figures, one for each column. A column with `beside` has none of its own,
and is set against that of the column which it names. One with `change = [before, after]` holds the percentage by which
the second of two other columns exceeds the first, or with `decrease` falls short of it.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from testbed.analysis.estimates import differences
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.tables import NO_RUNS, MeanOfRuns, ReportTable, estimate, measured, number, select

_Spec = Mapping[str, Any]
_COLUMNS = ["row", "column", "metric", "runs", "ours", "ci", "paper", "difference", "late_runs"]
_CHANGE = "change_rate"
"""What the CSV file has as the metric of a percentage."""


def _change(results: ResultFrames, before: _Spec, after: _Spec, metric: str) -> MeanOfRuns:
    """Returns the paired difference between two selections of runs, in percent of the first one's mean."""
    sides = [select(results.study_rows, where).assign(side=side) for side, where in enumerate([before, after])]
    whole = measured(results.study_rows, before, metric).mean
    if not whole or any(side.empty for side in sides):
        return NO_RUNS
    for gap in differences(pd.concat(sides, ignore_index=True), "side", 0, [], [metric]).to_dict("records"):
        return MeanOfRuns(
            mean=100 * gap[metric] / whole,
            half_width=100 * gap[f"{metric}_ci"] / whole,
            runs=gap["runs"],
            late_runs=gap["late_runs"],
        )
    return NO_RUNS


def _cell(results: ResultFrames, spec: _Spec, row: _Spec, column: _Spec) -> tuple[str, MeanOfRuns]:
    """Returns the metric of one cell, and our figure for it."""

    def where(own: _Spec) -> dict[str, Any]:
        """Joins the selections of the study, the table, the row and a column. The later ones overrule."""
        selection = {}
        for table in results.study["layout"], spec, row, own:
            selection.update(table.get("where", {}))
        return selection

    if "change" not in column:
        metric = column.get("metric") or spec["metric"]
        return metric, measured(results.study_rows, where(column), metric)
    by_label = {each["label"]: each for each in spec["columns"]}
    before, after = (by_label[label] for label in column["change"])
    change = _change(results, where(before), where(after), before.get("metric") or spec["metric"])
    if column.get("decrease"):
        change = change._replace(mean=-change.mean)
    return _CHANGE, change


def _against_paper(results: ResultFrames, spec: _Spec) -> ReportTable:
    published = [column["label"] for column in spec["columns"] if "beside" not in column]
    header = [""]
    for column in spec["columns"]:
        header += [column["label"], "diff."] if "beside" in column else [column["label"], "paper", "diff."]
    records = []
    rows = []
    for row in spec["rows"]:
        papers = dict(zip(published, row["paper"], strict=True))
        words = [row["label"]]
        for column in spec["columns"]:
            metric, ours = _cell(results, spec, row, column)
            paper = papers[column.get("beside", column["label"])]
            gap = ours.mean - paper
            records.append(
                {
                    "row": row["label"],
                    "column": column["label"],
                    "metric": metric,
                    "runs": ours.runs,
                    "ours": ours.mean,
                    "ci": ours.half_width,
                    "paper": paper,
                    "difference": gap,
                    "late_runs": ours.late_runs,
                }
            )
            # A percentage is written as a hit rate is.
            written_as = "hit_rate" if metric == _CHANGE else metric
            words.append(estimate(written_as, ours.mean, ours.half_width, ours.late_runs))
            if "beside" not in column:
                words.append(number(written_as, paper))
            words.append(number(written_as, gap, "+"))
        rows.append(words)
    numbers = pd.DataFrame(records, columns=_COLUMNS)
    return ReportTable(
        name=spec["name"],
        title=spec["title"],
        numbers=numbers,
        header=header,
        rows=rows,
        labels=1,
        note=spec.get("note", ""),
    )


def paper_tables(results: ResultFrames) -> list[ReportTable]:
    """Returns all that the study's file describes."""
    return [_against_paper(results, spec) for spec in results.study["layout"].get("tables", [])]
