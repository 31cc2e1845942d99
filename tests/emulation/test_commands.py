"""Programs of the user's as nodes, on the virtual clock."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.commands import cli, summary
from tests.pages import DOCS, blocks, follow

pytestmark = pytest.mark.virtual

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
VIRTUAL = "--clock", "virtual"
TWO_VIEWERS = """
    video = { ladder = ["400kbit"], segment = "2s", duration = "6s" }
    clients = [{ count = 2, every = "10s" }]
"""


def test_the_docs_python_proxy_has_its_hits_counted_and_is_packed(tmp_path):
    follow(blocks(DOCS / "how-to/run-your-own-program.md"), tmp_path)
    for name in "own-proxy.toml", "proxy.py":
        assert (tmp_path / name).read_text() == f"# {name}\n" + (EXAMPLES / name).read_text()
    out = tmp_path / "own"
    found = summary(out)
    assert found["hit_rate"].tolist() == [0, 100]
    assert found["origin_bytes"].isna().all()
    assert pd.read_csv(out / "links.csv")["media_bytes"].fillna(-1).tolist() == [-1, 300_000, 300_000]
    assert "GET /" in next(out.glob("runs/*/edge.log")).read_text()
    cli("pack", out, "--out", tmp_path / "a.zip")
    assert any(name.endswith("proxy.py") for name in zipfile.ZipFile(tmp_path / "a.zip").namelist())


@pytest.mark.needs("caddy")
def test_caddy_says_nothing_of_hits_so_they_are_empty(tmp_path):
    cli("run", EXAMPLES / "caddy.toml", *VIRTUAL, "--out", tmp_path, report=True)
    found = summary(tmp_path)
    assert found["segments"].tolist() == [3]
    assert found[["hit_rate", "byte_hit_rate", "ready_hit_rate", "wasted_bytes"]].isna().all(axis=None)
    assert pd.read_csv(tmp_path / "segments.csv")[["hit", "outcome"]].isna().all(axis=None)
    assert pd.read_csv(tmp_path / "caches.csv")[["requests", "hit_rate"]].fillna(-1).values.tolist() == [[3, -1]]
    assert "nan %" not in (tmp_path / "report.html").read_text()


def test_our_cache_between_commands(tmp_path):
    shutil.copy(EXAMPLES / "proxy.py", tmp_path)
    network = """
        [topology]
        kind = "graph"
        nodes = [
            { name = "web", serves = "origin", command = "python3 -m http.server {port} -d {dir}" },
            { name = "top", serves = "proxy", command = "python3 proxy.py {port} {upstream}" },
            { name = "other", command = ["echo", "asks {upstream}"] },
            { name = "edge", cache = { prefetch = "none", capacity = "1 segment" } },
        ]
        links = [{ between = ["web", "top"] }, { between = ["top", "other"] }, { between = ["other", "edge"] }]
    """
    (tmp_path / "a.toml").write_text(TWO_VIEWERS + network)
    cli("run", tmp_path / "a.toml", *VIRTUAL, "--out", tmp_path / "out")
    caches = pd.read_csv(tmp_path / "out/caches.csv").set_index("cache")
    assert caches["hit_rate"].to_dict() == {"top": 50, "edge": 0}
    assert caches["received_bytes"].fillna(-1).to_dict() == {"top": -1, "edge": 600_000}
    assert next(tmp_path.glob("out/runs/*/other.log")).read_text().endswith(":8080\n")


@pytest.mark.needs("varnishd")
def test_varnish_runs_on_the_virtual_clock(tmp_path):
    (tmp_path / "a.toml").write_text(TWO_VIEWERS + 'cache.kind = "varnish"')
    cli("run", tmp_path / "a.toml", *VIRTUAL, "--out", tmp_path / "out")
    assert summary(tmp_path / "out")[["hit_rate", "origin_bytes"]].values.tolist() == [[0, 300_000], [100, 300_000]]
