"""The project works as a package, away from its checkout."""

import shutil
import site
import subprocess
import sys

import pytest

from tests.commands import ROOT, scenario, summary

PACKAGES = ["dashcore", "origin", "players", "cache_node", "topologies", "testbed"]


@pytest.mark.mininet
@pytest.mark.needs("git")
def test_a_wheel_built_from_git_runs_a_scenario(tmp_path):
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
    assert "80 runs" in run(venv / "bin/testbed", "reproduce", "smart-cache", "--dry-run")
    run(venv / "bin/testbed", "run", scenario(tmp_path), "--speed", 5, "--out", "out")
    assert summary(tmp_path / "out")["segments"].tolist() == [10]
