"""Writes the arena's page, arena.csv, and the files of the page's tables and figures."""

import inspect
from collections.abc import Sequence
from pathlib import Path

from testbed.analysis.report import drawing, exports
from testbed.analysis.report.latex import write_latex
from testbed.analysis.report.pages import rendered, save_chart
from testbed.arena import figures
from testbed.arena.findings import findings, seed_cautions
from testbed.arena.folder import Draws
from testbed.arena.scores import Scores
from testbed.arena.tables import Table
from testbed.folder.result_folder import write_whole, writing
from testbed.random_scenarios import VERSIONS


def _families(draws: Draws) -> dict[str, str | None]:
    """Returns each family's ranges, in the words of the function that draws from them."""
    return {name: inspect.getdoc(family) for name, family in VERSIONS[draws.version].families.items()}


def write_report(
    folder: Path, draws: Draws, scores: Scores, entrant: str, tables: Sequence[Table], command: str
) -> None:
    """Writes all that the arena reports. `command` is the one that repeats it."""
    with writing(folder, is_ours=True):
        for name in "tables", "figures":
            (folder / name).mkdir(exist_ok=True)
        exports.write_csv(scores.as_csv(), folder / "arena.csv")
        # A paper must not go on showing a confirmation of what has since been changed.
        for stale in (folder / "tables").glob("confirmation.*"):
            stale.unlink()
        for table in tables:
            exports.write_csv(table.numbers, folder / "tables" / f"{table.name}.csv")
            write_latex(table.title, table.header, table.rows, table.labels, folder / "tables" / f"{table.name}.tex")
        with drawing.styled():
            drawn = figures.leads_chart(scores), figures.waste_chart(scores)
            charts = [save_chart(chart, folder, pdf=True) for chart in drawn]
        page = rendered(
            "testbed.arena",
            entrant=entrant,
            draws=draws,
            findings=[*findings(scores, entrant), *seed_cautions(draws.seeds)],
            families=_families(draws),
            tables=tables,
            charts=charts,
            command=command,
        )
        write_whole(folder / "report.html", page)
