import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.commands import ROOT, summary


@pytest.mark.virtual
@pytest.mark.needs("pdflatex")
def test_the_tutorials_commands_do_what_it_says(tmp_path):
    """All but the set-up, which `make test` has done."""
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    for folder in "study", "study/confirmation/virtual":
        stalls_s = summary(tmp_path / folder).groupby("system")["stall_s"].mean()
        assert stalls_s["StockUp"] < stalls_s["none"]
    assert "flood" in done.stdout.partition("stalled")[2]
    assert (tmp_path / "depth/best.json").exists()
    assert (tmp_path / "paper.pdf").exists()
    assert not re.search("Overfull|undefined", (tmp_path / "paper.log").read_text(errors="replace"))
    assert {"README.md", "stock.py", "flood.toml"} <= set(zipfile.ZipFile(tmp_path / "artifact.zip").namelist())


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{name}.md" for name in ("python", "debugging", "learning", "plugins"))]
)
def test_the_docs_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "__main__"})


def test_the_api_reference_is_what_the_docstrings_say():
    built = subprocess.run(
        [sys.executable, ROOT / "scripts" / "api_reference.py"], capture_output=True, text=True, check=True
    )
    assert built.stdout == (ROOT / "docs" / "api.md").read_text(), "run 'make api'"


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))],
    ids=lambda page: page.name,
)
def test_the_docs_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
