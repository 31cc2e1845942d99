"""The places of the measured tables in the docs.

A page marks a place with `<!-- measured: PART/NAME -->` and `<!-- end -->`. What stands between the two is the file
`results/reference/PART/NAME.md`, and a test holds it to that.
"""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
KEPT = ROOT / "results" / "reference"
PAGES = [*sorted((ROOT / "docs").glob("*.md")), KEPT / "README.md"]
PLACE = re.compile(r"(?P<opening><!-- measured: (?P<name>[\w/-]+) -->\n).*?(?P<closing><!-- end -->)", re.DOTALL)


def _with_table(place: re.Match[str]) -> str:
    name = place["name"]
    path = KEPT / f"{name}.md"
    if not path.exists():
        raise SystemExit(f"a page shows the table {name}, which has not been measured: {path} does not exist")
    return f"{place['opening']}\n{path.read_text()}\n{place['closing']}"


def filled(text: str) -> str:
    """Returns a page's text with the kept table in each of its places."""
    return PLACE.sub(_with_table, text)


def fill_pages() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text()))
