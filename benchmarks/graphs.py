"""Measures large graphs: the simulator's time and memory as a network grows, and Abilene on Mininet."""

import argparse
from pathlib import Path

import networkx
import pandas as pd

from benchmarks.measuring import Cost, side_by_side, testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

SCENARIO = """
video = {{ ladder = ["300kbit", "750kbit", "1500kbit", "3Mbit"], segment = "4s", duration = "2min" }}
catalogue = {{ titles = 20 }}
cache = {{ capacity = "100MB" }}
clients = [{{ at = "*", count = {clients}, within = "1min", buffer = "20s" }}]

[topology]
kind = "graph"
file = "network.graphml"
role = "{role}"
link = {{ rate = "1Gbit", delay = "2ms" }}
nodes = [{{ name = "origin", role = "origin" }}, {caches}]
links = [{{ between = ["origin", "{root}"], delay = "1ms" }}]
"""
SHAPES = {"a cache at each node": 1, "a cache at every tenth node": 10, "no cache": 0}
"""Each with the step from one cache to the next, in the order of the nodes."""
COSTS = "wall time and peak memory"
BACKENDS = "by backend"
"""The headings of the reports' tables."""
SIZES = (125, 500)
MAX_GROWTH = 1.5
"""In the cost of one client, from the smaller network to the larger."""

CITIES = {
    "New York": (40.71, -74.01),
    "Chicago": (41.85, -87.65),
    "Washington": (38.90, -77.04),
    "Seattle": (47.61, -122.33),
    "Sunnyvale": (37.37, -122.04),
    "Los Angeles": (34.05, -118.24),
    "Denver": (39.74, -104.98),
    "Kansas City": (39.11, -94.63),
    "Houston": (29.76, -95.36),
    "Atlanta": (33.75, -84.39),
    "Indianapolis": (39.77, -86.16),
}
ABILENE = {
    "New York": ["Chicago", "Washington"],
    "Chicago": ["Indianapolis"],
    "Washington": ["Atlanta"],
    "Seattle": ["Sunnyvale", "Denver"],
    "Sunnyvale": ["Los Angeles", "Denver"],
    "Los Angeles": ["Houston"],
    "Denver": ["Kansas City"],
    "Kansas City": ["Houston", "Indianapolis"],
    "Houston": ["Atlanta"],
    "Atlanta": ["Indianapolis"],
}
"""The fourteen links between its eleven nodes, as in the Internet Topology Zoo (Knight et al.)."""


def write_scenario(folder: Path, graph: networkx.Graph, clients: int, cache_every: int) -> Path:
    """Writes the graph and a scenario on it, and returns the scenario's path."""
    folder.mkdir(exist_ok=True)
    networkx.write_graphml(graph, folder / "network.graphml")
    nodes = list(graph)
    named_caches = nodes[::cache_every] if cache_every > 1 else []
    text = SCENARIO.format(
        clients=clients,
        role="cache" if cache_every == 1 else "router",
        caches=", ".join(f'{{ name = "{name}", role = "cache" }}' for name in named_caches),
        root=nodes[0],
    )
    (folder / "graph.toml").write_text(text)
    return folder / "graph.toml"


def _cost(folder: Path, size: int, cache_every: int) -> Cost:
    """Returns the cost of a run with its report, on a random graph of that size with ten clients a node."""
    graph = networkx.barabasi_albert_graph(size, 2, seed=1)
    scenario = write_scenario(folder / f"{cache_every}-{size}", graph, 10 * size, cache_every)
    return testbed("run", scenario, "--backend", "sim", "--out", scenario.parent / "out")


def _growth_check(subject: str, small: float, large: float, unit: str) -> Check:
    growth = large / small * SIZES[0] / SIZES[1]
    measured = f"{small:.0f} and {large:.0f} {unit}, {growth:.2f} times as much a client"
    return Check(f"{subject} for a client grows {MAX_GROWTH} times at most", measured, growth <= MAX_GROWTH)


def growth(out: Path | None = None) -> Report[Check]:
    checks = []
    rows = []
    with workspace(out) as folder:
        for shape, cache_every in SHAPES.items():
            small = _cost(folder, SIZES[0], cache_every)
            large = _cost(folder, SIZES[1], cache_every)
            checks.append(_growth_check(f"{shape}: time", small.wall_s, large.wall_s, "s"))
            checks.append(_growth_check(f"{shape}: memory", small.peak_bytes / 1e6, large.peak_bytes / 1e6, "MB"))
            for nodes, cost in zip(SIZES, (small, large), strict=True):
                rows.append({"caches": shape, "nodes": nodes, "wall_s": cost.wall_s, "peak_mb": cost.peak_bytes / 1e6})
    return Report(checks, {COSTS: pd.DataFrame(rows)})


def abilene_graph() -> networkx.Graph:
    graph = networkx.Graph()
    for city, (latitude, longitude) in CITIES.items():
        graph.add_node(city, Latitude=latitude, Longitude=longitude)
    for city, neighbours in ABILENE.items():
        graph.add_edges_from((city, neighbour) for neighbour in neighbours)
    return graph


def abilene(clock: str = "real", out: Path | None = None) -> Report[Check]:
    with workspace(out) as folder:
        scenario = write_scenario(folder, abilene_graph(), clients=100, cache_every=1)
        wall_s = testbed("run", scenario, "--clock", clock, "--out", folder / "mininet").wall_s
        simulated_s = testbed("run", scenario, "--backend", "sim", "--out", folder / "sim").wall_s
        mininet = load_results(folder / "mininet").means().iloc[0]
        simulated = load_results(folder / "sim").means().iloc[0]
    measured = f"it took {wall_s:.0f} s; {side_by_side(mininet, simulated, 'hit_rate', 'bitrate_mbps')}"
    valid = Check(f"Abilene gives a valid run on the {clock} clock", measured, mininet["runs"] == 1)
    backends = pd.DataFrame({"mininet": mininet, "sim": simulated}).T[["hit_rate", "bitrate_mbps"]].astype(float)
    return Report([valid], {BACKENDS: backends.assign(wall_s=[wall_s, simulated_s]).rename_axis("backend")})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["growth", "abilene"])
    parser.add_argument("--clock", default="real", help="for abilene")
    parser.add_argument("--out", type=Path, help="a folder to keep the results in")
    given = parser.parse_args()
    if given.what == "growth":
        print_and_exit(growth(given.out))
    else:
        print_and_exit(abilene(given.clock, given.out))


if __name__ == "__main__":
    main()
