"""What a study prints: the work ahead, and its results."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from testbed.running.folder import OLD_RUNS
from testbed.running.harness import Attempt, expected_s
from testbed.running.progress import plain_console

if TYPE_CHECKING:
    from testbed.analysis.results import Results
    from testbed.report.tables import Table as Shown

_MOST_ROWS = 40


def outlook(attempts: list[Attempt], total: int) -> str:
    time_s = expected_s(attempts)
    words = f"{len(attempts)} run{'' if len(attempts) == 1 else 's'}"
    if len(attempts) < total:
        words += f" to do ({total - len(attempts)} already done)"
    if speeds := sorted({attempt.speed for attempt in attempts if attempt.speed}):
        words += f" at speed {speeds[0]:g}" + (f" to {speeds[-1]:g}" if len(speeds) > 1 else "")
    return f"{words}, expected to take about " + (f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min")


def list_runs(attempts: list[Attempt], total: int) -> None:
    for attempt in attempts:
        swept = "".join(f"  {key}={value}" for key, value in attempt.run.point.swept.items())
        print(f"{attempt.run.id}  seed={attempt.run.seed}{swept}")
    print(outlook(attempts, total))


def say_outdated(changes: dict[str, str], folder: Path, verb: str) -> None:
    if changes:
        what = ", ".join(list(dict.fromkeys(changes.values()))[:3])
        print(
            f"Since {len(changes)} of these runs were made, {what} has changed. The old runs {verb} set aside in "
            f"{folder / OLD_RUNS}, and done again; --keep-old-runs resumes with them instead."
        )


def _print_table(console: Console, shown: "Shown") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for position, word in enumerate(shown.header):
        table.add_column(
            word.replace(" (", "\n("), justify="left" if position < shown.labels else "right", overflow="fold"
        )
    for row in shown.rows[:_MOST_ROWS]:
        table.add_row(*row)
    console.print(table)
    if len(shown.rows) > _MOST_ROWS:
        console.print(f"... and {len(shown.rows) - _MOST_ROWS} more rows.")


def closing_table(results: "Results", out: Path) -> None:
    from testbed.report import cautions, comparisons, findings, tables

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
        f"Results: {out.absolute()}",
        f"Report:  {out.absolute() / 'report.html'}",
    ]:
        console.print(line, soft_wrap=True)
