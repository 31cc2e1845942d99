"""Writes the measured tables into the docs.

A page marks a place with `<!-- measured: PART/NAME -->` and `<!-- end -->`. What stands between the two is the file
`results/reference/PART/NAME.md`, and a test holds it to that. The name `record` stands for the line that says when and
how the part was measured. docs/measurements.md has no marks, as it is generated whole.
"""

import os
import re
from pathlib import Path

from benchmarks.reference.records import KEPT, ROOT, record_line

__all__ = ["KEPT", "PAGES", "PLACE", "ROOT", "filled", "write_pages"]

PAGES = sorted((ROOT / "docs").rglob("*.md"))
PLACE = re.compile(r"(?P<opening><!-- measured: (?P<name>[\w/-]+) -->\n).*?(?P<closing><!-- end -->)", re.DOTALL)


def _with_table(place: re.Match[str]) -> str:
    part, _, name = place["name"].partition("/")
    text = record_line(part) + "\n" if name == "record" else (KEPT / part / f"{name}.md").read_text()
    return f"{place['opening']}\n{text}\n{place['closing']}"


def filled(text: str) -> str:
    """Returns a page's text with the kept table in each of its places."""
    return PLACE.sub(_with_table, text)


def _write(page: Path, text: str) -> None:
    """Replaces a page at once, since another process that measures may be reading it."""
    if page.exists() and page.read_text() == text:
        return
    unfinished = page.with_suffix(f".{os.getpid()}")
    unfinished.write_text(text)
    unfinished.replace(page)


def write_pages() -> list[str]:
    """Brings the docs up to date with the kept results. Returns a line for each thing that needs a person."""
    faults = []
    for page in PAGES:
        try:
            _write(page, filled(page.read_text()))
        except FileNotFoundError as missing:
            faults.append(f"{page.relative_to(ROOT)} shows {missing.filename}, which has not been measured")
    return faults
