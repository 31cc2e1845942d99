"""What `make smoke` runs on the system's Python, with the lowest version of each dependency that we allow.

Its name keeps it out of the other tests.
"""

import importlib.metadata
import sys
import tomllib

import networkx
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import testbed
from tests.commands import ROOT, cli

VIDEO = {"ladder": ["400kbit", "1600kbit"], "segment": "2s", "duration": "20s"}


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="a newer Python has no wheels of some of the lowest versions")
def test_every_lower_bound_is_what_was_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # The two extras that are left out hold the tools for working on the project, which constraints.txt pins.
    extras = [lines for name, lines in project["optional-dependencies"].items() if name not in ("dev", "docs")]
    bounds = {}
    for lines in project["dependencies"], *extras:
        for requirement in map(Requirement, lines):
            bounds[requirement.name] = min(Version(each.version) for each in requirement.specifier)
    assert {name: Version(importlib.metadata.version(name)) for name in bounds} == bounds


@pytest.mark.parametrize("live", [False, True])
def test_dash_and_hls_play_to_the_end(live):
    results = testbed.run({"video": VIDEO | {"live": live}}, backend="sim", set={"video.format": ["dash", "hls"]})
    assert results.summary["valid"].tolist() == [True, True]
    assert results.segments.groupby("run")["segment"].max().tolist() == [10, 10]


def test_a_ring_from_graphml_with_a_trace_gets_its_whole_report(tmp_path):
    networkx.write_graphml(networkx.cycle_graph(["origin", "north", "city", "south"]), tmp_path / "ring.graphml")
    (tmp_path / "trace.csv").write_text("time_s,rate_mbps\n0,8\n5,4\n10,8\n")
    topology = {
        "kind": "graph",
        "file": str(tmp_path / "ring.graphml"),
        "nodes": [{"name": "origin", "role": "origin"}, {"name": "city", "role": "cache"}],
        "link": {"markov": {"max": "20Mbit"}},
        "access": {"trace": str(tmp_path / "trace.csv")},
    }
    scenario = {"name": "Zürich", "video": VIDEO, "topology": topology, "clients": [{"at": "city"}], "repeats": 2}
    results = testbed.run(scenario, backend="sim", set={"cache.prefetch": ["none", "basic"]})
    report = results.report(tmp_path / "report").parent
    hit_rates = pd.read_csv(report / "tables/overview.csv")["hit_rate"]
    assert hit_rates[0] == 0 < hit_rates[1]
    assert "Zürich" in (report / "report.html").read_text()
    assert (report / "figures/topology.pdf").read_bytes().startswith(b"%PDF")


def test_the_command_prints_its_table_and_writes_its_report(tmp_path):
    small = ["--set=clients.count=3", "--set=clients.within=10s", "--set=video.duration=20s"]
    printed = cli(
        "run",
        "edge-home",
        *small,
        "--set=edges.mode=distributed",
        "--backend=sim",
        "--repeats=1",
        "--out",
        tmp_path,
        report=True,
    ).stdout
    assert "Hit rate" in printed
    assert (tmp_path / "figures/mos-over-time.svg").exists()
