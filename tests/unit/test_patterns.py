"""Regular expressions must work on every Python that the project allows, and stay cheap on broken input."""

import re
from pathlib import Path

import pytest

from dashcore.http import cmcd
from dashcore.manifest.playlist import is_playlist, with_references

ROOT = Path(__file__).parents[2]
PACKAGES = ["benchmarks", "cache_node", "dashcore", "examples", "origin", "players", "scripts", "testbed", "topologies"]
POSSESSIVE_OR_ATOMIC = re.compile(r"(?:[\]).]|\\[a-zA-Z])(?:[*+?]|\{[0-9,]+\})\+|\(\?>")


@pytest.mark.parametrize("pattern", ["(a)*+", "[a]++", r"\d?+", ".{2,3}+", "(?>a)"])
def test_the_search_finds_each_form(pattern):
    assert POSSESSIVE_OR_ATOMIC.search(pattern)


def test_no_pattern_is_possessive_or_atomic():
    # Python 3.11.0 and 3.11.2 match them wrongly (CPython gh-106052).
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert len(sources) > 100
    assert [path for path in sources if POSSESSIVE_OR_ATOMIC.search(path.read_text())] == []


@pytest.mark.parametrize("piece", [b"#\n", b" \n", b"# \r\n ", b"#", b"a ", b"a", b'a="', b"\t"])
def test_a_long_repetition_does_not_make_a_playlist_backtrack(piece):
    assert not is_playlist(piece * 8000)
    for text in piece * 20_000, b"#EXT" + piece * 20_000:
        assert with_references(text, str) == text


@pytest.mark.parametrize("start", ['a="', "a=(", 'a=("', 'a=1;b="'])
@pytest.mark.parametrize("piece", ["x", '\\"', '""', "; ", ";b="])
def test_a_long_repetition_does_not_make_cmcd_backtrack(start, piece):
    assert cmcd.parse("br=5," + start + piece * 2000)["br"] == 5
