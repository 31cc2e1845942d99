"""The simulator's pace on one core: for a lone player on traces, and as clients are added."""

import argparse
import json
import os
import time
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results
from testbed.backends.sim.world import simulate
from testbed.scenario.deploy import deploy
from testbed.scenario.sweep import Run, expand

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("traces", type=Path, help="a folder of HSDPA traces")
traces = parser.parse_args().traces.absolute()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

for kind in "direct", "lan":
    with workspace() as folder:
        link = f"{{ trace = {json.dumps(str(traces))} }}"
        (folder / "s.toml").write_text(
            f'video = "bbb-2s"\nrepeats = 25\ntopology = {{ kind = "{kind}", access = {link} }}'
        )
        wall_s = testbed("run", folder / "s.toml", "--backend", "sim", "--out", folder / "out")
        pace = len(load_results(folder / "out").segments) / wall_s
    what = f"the whole command, {'with no' if kind == 'direct' else 'through a'} cache"
    if kind == "direct":
        judge(f"5,000 segments a second for {what}", f"{pace:,.0f}", pace >= 5000)
    else:
        print(f"        for {what}: {pace:,.0f}")

costs = []
for clients in 20, 200:
    links = {"lan": {"rate": f"{2 * clients}Mbit"}, "backhaul": {"rate": f"{clients}Mbit"}}
    document = {
        "name": "crowd",
        "video": "bbb-4s",
        "topology": links,
        "clients": [{"count": clients, "every": "0.37s"}],
    }
    with workspace() as folder:
        deployment, start = deploy(Run(expand(document, folder, {})[0], 1)), time.perf_counter()
        assert not simulate(deployment, folder).failure
        costs.append((time.perf_counter() - start) / (150 * clients))
figure = f"{1e6 * costs[0]:.0f} and {1e6 * costs[1]:.0f} µs a segment, {costs[1] / costs[0]:.2f} times"
judge("200 clients at most 3 times as costly a segment as 20", figure, costs[1] <= 3 * costs[0])
finish()
