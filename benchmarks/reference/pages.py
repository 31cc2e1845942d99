"""Tables as Markdown, and their places in the docs.

A page marks a place with `<!-- measured: PART/NAME -->` and `<!-- end -->`. What stands between the two is the file
`results/reference/PART/NAME.md`, and a test holds it to that.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.analysis.estimates import half_width

ROOT = Path(__file__).parents[2]
KEPT = ROOT / "results" / "reference"
PAGES = [*sorted((ROOT / "docs").glob("*.md")), KEPT / "README.md"]
PLACE = re.compile(r"(<!-- measured: ([\w/-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_CHECK = re.compile(r"^(met|MISSED) +(.*?):  (.*)$", re.MULTILINE)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def number(value: float, digits: int = 2, sign: str = "") -> str:
    return "n/a" if math.isnan(value) else f"{value:{sign}z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def estimate(row: Mapping[str, Any], metric: str, digits: int = 2, sign: str = "", scale: float = 1) -> str:
    """With its interval, unless there is none or that rounds to nothing."""
    doubt = row[f"{metric}_ci"] * scale
    return number(row[metric] * scale, digits, sign) + (
        f" ± {number(doubt, digits)}" if round(doubt, digits) > 0 else ""
    )


def mean_of(values: pd.Series, digits: int, sign: str = "") -> str:
    """The estimate from independent samples."""
    return estimate({"mean": values.mean(), "mean_ci": half_width(values.std(), values.count())}, "mean", digits, sign)


def judged(said: str) -> list[tuple[str, str, bool]]:
    """Each target that a benchmark printed, with its figure and whether it was met."""
    return [(what, figure, verdict == "met") for verdict, what, figure in _CHECK.findall(said)]


def checks(said: str, only: str = "") -> str:
    """What a benchmark printed of its targets. `only` is a pattern for those to keep."""
    rows = [(what[0].upper() + what[1:], figure, "yes" if met else "**no**") for what, figure, met in judged(said)]
    return table(["Target", "Measured", "Met"], [row for row in rows if re.search(only, row[0])])


def _kept(name: str) -> str:
    if not (path := KEPT / f"{name}.md").exists():
        raise SystemExit(f"a page shows the table {name}, which has not been measured: {path} does not exist")
    return path.read_text()


def filled(text: str) -> str:
    return PLACE.sub(lambda place: f"{place[1]}\n{_kept(place[2])}\n{place[3]}", text)


def fill_pages() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text()))
