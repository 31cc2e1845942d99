"""Every block of every how-to page does what the page says."""

import pytest

from tests.commands import ROOT
from tests.pages import DOCS, Block, blocks, follow, marks

WITH_A_TEST_OF_THEIR_OWN = {
    "use-real-hosts.md": "tests/remote/test_ssh.py",
    "use-real-players.md": "tests/emulation/test_real_players.py",
    "run-your-own-program.md": "tests/emulation/test_commands.py",
}
"""These tests follow the page, set up machines for it, or check more of its results."""
PAGES = [page for page in sorted(DOCS.glob("how-to/*.md")) if page.name not in WITH_A_TEST_OF_THEIR_OWN]


@pytest.mark.parametrize("page", [pytest.param(page, marks=marks(page), id=page.stem) for page in PAGES])
def test_the_page_can_be_followed(page, tmp_path):
    follow(blocks(page), tmp_path)


@pytest.mark.parametrize(("page", "test"), WITH_A_TEST_OF_THEIR_OWN.items())
def test_a_page_that_is_left_out_here_is_followed_elsewhere(page, test):
    assert f"how-to/{page}" in (ROOT / test).read_text()


@pytest.mark.parametrize(
    "wrong",
    [
        Block("sh", "false\ntrue\n"),
        Block("python", "assert False\n"),
        Block("text", "three\n"),
        Block("text", "two … one\n"),
        Block("toml", "seed = 1\n"),
    ],
)
def test_a_block_that_fails_is_untrue_or_is_not_tried_is_noticed(wrong, tmp_path):
    right = [Block("csv", "# words.csv\none and two\n"), Block("sh", "cat words.csv\n"), Block("text", "one … two\n")]
    follow(right, tmp_path)
    with pytest.raises(AssertionError):
        follow([*right, wrong], tmp_path)


def test_the_readmes_policy_runs(tmp_path):
    printed = follow([block for block in blocks(ROOT / "README.md") if block.language == "python"], tmp_path)
    assert "TwoAhead" in printed
