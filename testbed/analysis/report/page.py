"""report.html, and beside it the same tables as CSV and LaTeX and the same figures as PDF and SVG."""

import base64
import json
import shlex
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from testbed.analysis.report import cautions, comparisons, drawing, exports, figures, findings, tables, tiers, timelines
from testbed.analysis.report.latency import latency_charts
from testbed.analysis.report.network import network_chart
from testbed.analysis.report.paper_tables import paper_tables
from testbed.analysis.results import Results
from testbed.folder.result_folder import write_whole

_MAX_ROWS = 200


def _save(chart: drawing.Chart, folder: Path) -> dict[str, str]:
    """An image, not inline SVG, so that nothing in a figure can act on the page."""
    image = chart.render("svg")
    source = base64.b64encode(image).decode()
    write_whole(folder / "figures" / f"{chart.name}.svg", image)
    write_whole(folder / "figures" / f"{chart.name}.pdf", chart.render("pdf"))
    return {"name": chart.name, "title": chart.caption, "source": f"data:image/svg+xml;base64,{source}"}


def _distinct(results: Results, key: str) -> str:
    return ", ".join(dict.fromkeys(str(run[key]) for run in results.runs.values() if run.get(key) is not None))


def _readings(results: Results) -> list[dict[str, Any]]:
    """Each way in which traces were read, once, with all its files."""
    merged: dict[str, dict[str, Any]] = {}
    for each in (each for run in results.runs.values() for each in run.get("trace_readings", ())):
        same = merged.setdefault(json.dumps(each | {"files": None}), each | {"files": {}})
        same["files"] |= dict.fromkeys(each["files"])
    return [each | {"files": list(each["files"])} for each in merged.values()]


def _decisions(results: Results) -> list[list[Any]]:
    """How often each thing happened for each reason, by condition."""
    if not (results.has_decisions and len(results.decisions)):
        return []
    keys, log = tables.telling_columns(results), results.decisions
    log = log.assign(reason=log["reason"].str.replace(r"after [1-9]\d* uses", "after use", regex=True))
    counts = log.groupby([*keys, "action", "reason"], dropna=False).size()
    return [[tables.condition_label(keys, key[:-2]), *key[-2:], count] for key, count in counts.items()]


def write_page(results: Results, folder: Path) -> None:
    for name in "tables", "figures":
        (folder / name).mkdir(exist_ok=True)
    compared = [*comparisons.all_comparisons(results), *tiers.hierarchy_tables(results)]
    shown = [*paper_tables(results), *tables.all_tables(results, compared)]
    for table in shown:
        exports.write_csv(table.numbers, folder / "tables" / f"{table.name}.csv")
        exports.write_latex(
            f"{table.title}. {table.late_note}" if table.late_note else table.title,
            table.header,
            table.rows,
            table.labels,
            folder / "tables" / f"{table.name}.tex",
        )
    verdicts = findings.verdicts(results)
    if verdicts:
        exports.write_csv(pd.DataFrame(verdicts), folder / "tables" / "claims.csv")
    largest = max(results.runs.values(), key=lambda run: (len(run["topology"]), run["valid"]))
    loads = tables.select(results.links, {"run": next(name for name, run in results.runs.items() if run is largest)})
    with drawing.styled():
        charts = [_save(chart, folder) for chart in (*figures.all_charts(results), *latency_charts(results))]
        drawn = [_save(chart, folder) for chart in timelines.timelines(results)]
        network = _save(network_chart(largest, loads), folder)
    setup = {
        "Backend": "backend",
        "Commit": "commit",
        "Digest of the code": "code_digest",
        "Clock": "clock",
        "Speed": "speed",
        "Kernel": "kernel",
        "Congestion control": "congestion_control",
        "TCP timers": "tcp_timers",
        "Delay and loss by": "impairments",
    }
    facts = {label: _distinct(results, key) for label, key in setup.items()}
    facts["Versions"] = ", ".join(f"{name} {number}" for name, number in largest["versions"].items())
    study = results.study
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("testbed.analysis.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("page.html").render(
        title=study["layout"].get("title", study["name"]),
        source=study["layout"].get("source", largest["scenario"]["description"] if "commands" not in study else ""),
        scenarios=list(results.summary["scenario"].unique()),
        finding=findings.finding(results),
        cautions=cautions.cautions(results),
        verdicts=verdicts,
        claims_title=study["layout"].get("claims_title", "The paper's claims"),
        tables=shown,
        has_intervals=any(table.numbers.filter(regex="(^|_)ci$").notna().any(axis=None) for table in shown),
        most_rows=_MAX_ROWS,
        charts=charts,
        timelines=drawn,
        network=network,
        links=tiers.link_lines(largest, loads),
        invalid=[(name, run["reason"]) for name, run in results.runs.items() if not run["valid"]],
        commands=[shlex.join(command) for command in study.get("commands") or [study["command"]] if command],
        decisions=_decisions(results),
        facts={label: value for label, value in facts.items() if value},
        readings=_readings(results),
        runs=len(results.runs),
        example=(largest["id"], json.dumps(largest["scenario"], indent=1, ensure_ascii=False)),
    )
    write_whole(folder / "report.html", page)
