"""What a study prints of its results."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from testbed.progress import plain_console

if TYPE_CHECKING:
    from testbed.analysis.report.tables import Table as Shown
    from testbed.analysis.results import Results

_MAX_ROWS = 40


def _print_table(console: Console, shown: "Shown") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for position, word in enumerate(shown.header):
        table.add_column(
            word.replace(" (", "\n("), justify="left" if position < shown.labels else "right", overflow="fold"
        )
    for row in shown.rows[:_MAX_ROWS]:
        table.add_row(*row)
    console.print(table)
    if len(shown.rows) > _MAX_ROWS:
        console.print(f"... and {len(shown.rows) - _MAX_ROWS} more rows.")


def closing_table(results: "Results", out: Path, page: bool = True) -> None:
    from testbed.analysis.report import cautions, comparisons, findings, tables

    console = plain_console()
    first, *others = tables.main_tables(results)
    _print_table(console, first)
    for table in [*others, *comparisons.of_folders(results)]:
        console.print(f"\n{table.title}")
        _print_table(console, table)
    for line in [
        *findings.margin(results),
        *cautions.cautions(results),
        "",
        *([f"Decisions: {out.absolute() / 'decisions.csv'}"] if results.has_decisions else []),
        f"Results: {out.absolute()}",
        *([f"Report:  {out.absolute() / 'report.html'}"] if page else []),
    ]:
        console.print(line, soft_wrap=True)
