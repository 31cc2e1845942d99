"""The tutorial does what it says."""

import contextlib
import os
import re
import sys
import zipfile
from pathlib import Path

import pytest

from tests.commands import ROOT, summary
from tests.conftest import lacking
from tests.pages import DOCS, blocks, follow, run_shell

pytestmark = [pytest.mark.virtual, pytest.mark.needs("pdflatex")]
SET_UP, *STEPS = blocks(DOCS / "tutorial.md")


def test_the_set_up_ends_in_the_environment_and_in_the_tutorials_folder():
    """All is installed and built by now, so the commands find nothing to do."""
    if os.geteuid() != 0 or Path(sys.prefix).resolve() != (ROOT / ".venv").resolve():
        lacking("the set-up is tried only as root, and from the checkout's own .venv")
    folder = ROOT / "results/tutorial"
    script = f'sudo() {{ "$@"; }}\nunset VIRTUAL_ENV\n{SET_UP.text}echo "$VIRTUAL_ENV"\npwd\n'
    try:
        *_, environment, place = run_shell(script, ROOT).splitlines()
        assert Path(environment).samefile(ROOT / ".venv")
        assert Path(place).samefile(folder)
    finally:
        # A folder that holds someone's own tutorial stays.
        with contextlib.suppress(OSError):
            folder.rmdir()


def test_the_tutorials_commands_do_what_it_says(tmp_path):
    printed = follow(STEPS, tmp_path)
    for folder in "study", "study/confirmation/virtual":
        stalls_s = summary(tmp_path / folder).groupby("system")["stall_s"].mean()
        assert stalls_s["StockUp"] < stalls_s["none"]
    assert "flood" in printed.partition("stalled")[2]
    assert (tmp_path / "depth/best.json").exists()
    assert (tmp_path / "paper.pdf").exists()
    assert not re.search("Overfull|undefined", (tmp_path / "paper.log").read_text(errors="replace"))
    assert {"README.md", "stock.py", "flood.toml"} <= set(zipfile.ZipFile(tmp_path / "artifact.zip").namelist())
