"""The project works as a package, away from its checkout."""

import json
import shutil
import site
import subprocess
import sys

import pytest

from tests.commands import ROOT, scenario, summary

PACKAGES = ["dashcore", "origin", "players", "cache_node", "topologies", "testbed"]
NOTEBOOK = """
import sys, nbclient, nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager

# With no folder of kernels to look in, the kernel is this Python.
kernel = AsyncKernelManager(transport="ipc", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
notebook = nbformat.read(sys.argv[1], 4)
notebook.cells.append(nbformat.v4.new_code_cell(f"assert testbed.__file__.startswith({sys.prefix!r})"))
nbclient.NotebookClient(notebook, kernel, timeout=200).execute(cleanup_kc=True)
nbformat.write(notebook, "done.ipynb")
"""


@pytest.mark.mininet
@pytest.mark.needs("git")
def test_a_wheel_built_from_git_runs_a_scenario_and_the_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def run(*command):
        return subprocess.run(list(map(str, command)), cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    source, venv = tmp_path / "source", tmp_path / "venv"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name)
    for name in "pyproject.toml", "README.md", ".gitignore":
        shutil.copy(ROOT / name, source)
    git = [
        "git",
        "-C",
        source,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for words in ["init"], ["add", "."], ["commit", "-m", "all"]:
        run(*git, *words)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", f"git+file://{source}")
    shutil.rmtree(source)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-deps", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed. A folder added in this way does not bring our editable install with it.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    assert run(venv / "bin/python", "-c", "import testbed; print(testbed.__file__)").startswith(str(venv))
    assert "110 runs" in run(venv / "bin/testbed", "reproduce", "smart-cache", "--dry-run")
    run(venv / "bin/testbed", "run", scenario(tmp_path), "--speed", 5, "--out", "out")
    assert summary(tmp_path / "out")["segments"].tolist() == [10]
    assert "stock_up.py:StockUp" in run(venv / "bin/testbed", "new", "policy", "stock_up")
    run(venv / "bin/python", "-c", NOTEBOOK, ROOT / "examples" / "policy.ipynb")
    cells = json.loads((tmp_path / "done.ipynb").read_text())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    assert sum("image/png" in each for each in shown) == 2
    assert all(word in str(shown) for word in ("<td>StockUp", "<th>lowest_mbps", "data:image/svg"))
    assert (tmp_path / "policies.pdf").read_bytes().startswith(b"%PDF")
