"""The docs' tables are those that `make reference` keeps."""

import pytest

from benchmarks.reference.__main__ import PARTS
from benchmarks.reference.pages import KEPT, PAGES, PLACE, checks, filled


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_has_been_changed_by_hand(page):
    assert page.read_text() == filled(page.read_text()), "run: python -m benchmarks.reference pages"


def test_every_kept_table_is_shown_once_and_belongs_to_a_part():
    shown = [place[2] for page in PAGES for place in PLACE.finditer(page.read_text())]
    assert sorted(shown) == sorted(
        str(path.relative_to(KEPT).with_suffix("")) for path in [*KEPT.glob("*/*.md"), KEPT / "parts.md"]
    )
    assert {path.name for path in KEPT.iterdir() if path.is_dir()} <= set(PARTS)


def test_a_missed_target_is_shown_as_missed():
    said = "met     a: fast:  3 s\nnoise\nMISSED  b:  1 | 2\n"
    assert checks(said).splitlines()[2:] == ["| A: fast | 3 s | yes |", "| B | 1 \\| 2 | **no** |"]
