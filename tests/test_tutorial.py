import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import ROOT, summary


@pytest.mark.mininet
def test_the_tutorials_commands_do_what_it_says(tmp_path):
    """All but the set-up, which `make test` has done."""
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", 'sudo() { "$@"; }\n' + script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    assert "wasted_bytes_ci" in done.stdout
    for name in "quick", "real":
        stalls_s = summary(tmp_path / name).set_index("prefetch")["stall_s"]
        assert stalls_s["stock.py:StockUp"] < stalls_s["smart"]
    assert all(word in (tmp_path / "real" / "report.html").read_text() for word in ("smart", "StockUp"))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_the_docs_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
