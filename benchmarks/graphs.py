"""Large graphs: the simulator's time and memory as a network grows, and Abilene on Mininet beside the simulator."""

import argparse
import os
import subprocess
import time
from pathlib import Path

import networkx

from benchmarks.measuring import TESTBED, beside, finish, judge, testbed, workspace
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
SIZES = (125, 500)
MAX_GROWTH = 1.5
"""In the cost of one client, from the smaller network to the larger."""

CITIES = {
    **{"New York": (40.71, -74.01), "Chicago": (41.85, -87.65), "Washington": (38.90, -77.04)},
    **{"Seattle": (47.61, -122.33), "Sunnyvale": (37.37, -122.04), "Los Angeles": (34.05, -118.24)},
    **{"Denver": (39.74, -104.98), "Kansas City": (39.11, -94.63), "Houston": (29.76, -95.36)},
    **{"Atlanta": (33.75, -84.39), "Indianapolis": (39.77, -86.16)},
}
ABILENE = [
    (0, 1),
    (0, 2),
    (1, 10),
    (2, 9),
    (3, 4),
    (3, 6),
    (4, 5),
    (4, 6),
    (5, 8),
    (6, 7),
    (7, 8),
    (7, 10),
    (8, 9),
    (9, 10),
]
"""Its eleven nodes and fourteen links, as in the Internet Topology Zoo (Knight et al.)."""


def written(folder: Path, graph: networkx.Graph, clients: int, every: int) -> Path:
    folder.mkdir(exist_ok=True)
    networkx.write_graphml(graph, folder / "network.graphml")
    caches = ", ".join(f'{{ name = "{name}", role = "cache" }}' for name in (list(graph)[::every] if every > 1 else []))
    keys = {
        "clients": clients,
        "role": "cache" if every == 1 else "router",
        "caches": caches,
        "root": next(iter(graph)),
    }
    (folder / "graph.toml").write_text(SCENARIO.format(**keys))
    return folder / "graph.toml"


def cost(path: Path) -> tuple[float, float]:
    """Seconds, and the largest process's bytes, for the run with its report."""
    start, command = (
        time.monotonic(),
        [*TESTBED, "run", str(path), "--backend", "sim", "--out", str(path.parent / "out")],
    )
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)
    assert not status, command
    return time.monotonic() - start, 1024 * usage.ru_maxrss


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("what", choices=["growth", "abilene"])
parser.add_argument("--clock", default="real", help="for abilene")
parser.add_argument("--out", type=Path, help="a folder to keep the results in")
given = parser.parse_args()

with workspace(given.out) as folder:
    folder.mkdir(exist_ok=True)
    if given.what == "growth":
        for shape, every in SHAPES.items():
            graphs = {size: networkx.barabasi_albert_graph(size, 2, seed=1) for size in SIZES}
            small, large = (cost(written(folder / f"{every}-{n}", graphs[n], 10 * n, every)) for n in SIZES)
            for at, (cost_of, what, scale) in enumerate([("time", "s", 1), ("memory", "MB", 1e6)]):
                growth = large[at] / small[at] * SIZES[0] / SIZES[1]
                figure = (
                    f"{small[at] / scale:.0f} and {large[at] / scale:.0f} {what}, {growth:.2f} times as much a client"
                )
                judge(f"{shape}: {cost_of} for a client grows {MAX_GROWTH} times at most", figure, growth <= MAX_GROWTH)
    else:
        graph = networkx.Graph()
        graph.add_nodes_from((name, {"Latitude": north, "Longitude": east}) for name, (north, east) in CITIES.items())
        graph.add_edges_from((list(CITIES)[one], list(CITIES)[other]) for one, other in ABILENE)
        path = written(folder, graph, 100, 1)
        time_s = testbed("run", path, "--clock", given.clock, "--out", folder / "mininet")
        testbed("run", path, "--backend", "sim", "--out", folder / "sim")
        real, fluid = (load_results(folder / name).means().iloc[0] for name in ("mininet", "sim"))
        figure = f"it took {time_s:.0f} s; {beside(real, fluid, 'hit_rate', 'bitrate_mbps')}"
        judge(f"Abilene gives a valid run on the {given.clock} clock", figure, real["runs"] == 1)
finish()
