"""The parts that reproduce the study of edge groups."""

from pathlib import Path

import pandas as pd

from benchmarks.measuring import set_options
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import claims_table, estimate, number
from scripts.markdown_table import table
from testbed.analysis.results import Results

_MODE = "edges.mode"
_SCENARIOS = {
    ("edge-home", 1): "Home, s = 1",
    ("edge-home", 3): "Home, s = 3",
    ("edge-mobile", 1): "Mobile",
    ("edge-mobile-no-delay", 1): "Mobile, without the delays",
}
"""The label of each scenario and Zipf exponent."""

_CHANGES = {
    "As in the study": [],
    # These are the paper's delays and jitters for its three regions.
    "The delays are one way": [
        "clients.1.access.delay=80ms",
        "clients.1.access.jitter=40ms",
        "clients.2.access.delay=350ms",
        "clients.2.access.jitter=200ms",
        "clients.3.access.delay=800ms",
        "clients.3.access.jitter=250ms",
    ],
    "Segments of 2 s": ["video.segment=2s"],
    "Access links lose 0.1 %": ["topology.access.loss=0.1%"],
    "Access links of 4 Mbit/s": ["topology.access.rate=4Mbit"],
    "The aggregator is 100 ms away": ["topology.aggregation.delay=100ms"],
    "The aggregator has 100 Mbit/s": ["topology.aggregation.rate=100Mbit"],
}
"""The assumptions of edge-mobile that are changed, one at a time."""

# On the virtual clock a run costs by its bytes. So there are 2 edges for 5, 2 titles for 10, and 2 minutes for 11.
# An edge has as many viewers of each title as in the study, and its store holds the same share of the catalogue.
_SMALL_GROUP = ["edges.count=2", "catalogue.titles=2", "video.duration=2min", "cache.capacity=19MB"]
_SMALL_CROWDS = {
    "edge-home": ["clients.count=16", "clients.within=22s"],
    "edge-mobile": ["clients.count=4", "clients.within=22s"],  # In each of the three regions.
}
_SMALL_METHOD = (
    "The scenarios are made smaller here, with two edges and two titles of two minutes. Each edge has as many viewers "
    "of a title as in the study, and stores the same share of the catalogue. In so short a title the climb from the "
    "lowest rung weighs more, which lowers the MOS and magnifies any gap between the backends. The intervals are over "
    "three repeats, each of which draws its own arrivals, titles and jitter."
)
_BACKENDS = {
    "Real TCP, virtual clock": ["--backend", "mininet", "--clock", "virtual"],
    "Simulator": ["--backend", "sim"],
}


def modes_table(modes_csv: Path) -> str:
    """Shows the report's means of the two modes, with a row for each scenario and mode."""
    modes = pd.read_csv(modes_csv).groupby(["scenario", "catalogue.zipf"])
    rows = []
    for scenario, label in _SCENARIOS.items():
        for row in modes.get_group(scenario).sort_values(_MODE).to_dict("records"):
            cells = [
                label,
                f"`{row[_MODE]}`",
                estimate(row, "hit_rate", 1),
                estimate(row, "peer_bytes", 1, scale=1e-9),
                estimate(row, "aggregator_bytes", 1, scale=1e-9),
                estimate(row, "mos"),
            ]
            rows.append(cells)
    return table(["Scenario", "Mode", "Edge hits (%)", "Between edges (GB)", "From the aggregator (GB)", "MOS"], rows)


def study(job: Job) -> Tables:
    """Runs the whole study in the simulator."""
    job.command("reproduce", "dsmc")
    job.keep("claims.csv", "modes.csv", "tiers.csv", "groups.csv", "figure-*.svg")
    return {"modes": modes_table(job.kept / "modes.csv"), "claims": claims_table(job.kept / "claims.csv")}


def scores_and_gains(results: Results) -> dict[str, float]:
    """Returns the distributed group's MOS in each region, and its gain over decentralized edges there and overall."""
    scores = results.means([_MODE, "group"], ["mos"]).set_index([_MODE, "group"])["mos"]
    gains = results.differences(_MODE, "decentralized", ["group"], ["mos"]).set_index("group")["mos"]
    overall = results.differences(_MODE, "decentralized", [], ["mos"]).iloc[0]
    found = {"gain": overall["mos"], "gain_ci": overall["mos_ci"]}
    for region in gains.index:
        found[f"mos_{region}"] = scores["distributed", region]
        found[f"gain_{region}"] = gains[region]
    return found


def changes_table(changes: pd.DataFrame) -> str:
    """Shows `scores_and_gains`, with a row for each changed assumption."""
    rows = []
    for row in changes.to_dict("records"):
        scores = [number(row[f"mos_{region}"]) for region in "ABC"]
        gains = [number(row[f"gain_{region}"], sign="+") for region in "AC"]
        rows.append([row["change"], *scores, estimate(row, "gain", sign="+"), *gains])
    return table(["Change", "MOS in A", "MOS in B", "MOS in C", "Gain", "Gain in A", "Gain in C"], rows)


def assumptions(job: Job) -> Tables:
    """Shows which of our assumptions the claims about MOS depend on."""
    command = ["run", "edge-mobile", "--backend", "sim", "--repeats", "2", "--no-report"]
    rows = []
    for position, (change, settings) in enumerate(_CHANGES.items()):
        results = job.run(*command, *set_options(*settings), name=f"change-{position}")
        rows.append({"change": change, **scores_and_gains(results)})
    changes = pd.DataFrame(rows)
    job.keep_data("changes", changes)
    return {"changes": changes_table(changes)}


def backends_table(found: pd.DataFrame) -> str:
    """Shows the means of each scenario and mode, with one backend below the other."""
    rows = []
    for row in found.sort_values(["scenario", _MODE, "backend"]).to_dict("records"):
        cells = [
            f"`{row['scenario']}`",
            f"`{row[_MODE]}`",
            row["backend"],
            estimate(row, "hit_rate", 1),
            estimate(row, "bitrate_mbps"),
            estimate(row, "mos"),
        ]
        rows.append(cells)
    return table(["Scenario", "Mode", "Backend", "Edge hits (%)", "Bitrate (Mbit/s)", "MOS"], rows)


def on_packets(job: Job) -> Tables:
    """Sets small forms of the two scenarios on real TCP, with memcached and nginx, beside the simulator."""
    frames = []
    for scenario, crowd in _SMALL_CROWDS.items():
        command = ["run", scenario, "--repeats", "3", *set_options(*_SMALL_GROUP, *crowd), "--no-report"]
        for backend, options in _BACKENDS.items():
            results = job.run(*command, *options, name=f"{scenario}-{options[-1]}")
            found = results.means(["scenario", _MODE], ["hit_rate", "bitrate_mbps", "mos"])
            frames.append(found.assign(backend=backend))
    both = pd.concat(frames)
    job.keep_data("beside", both)
    return {"beside": f"{_SMALL_METHOD}\n\n{backends_table(both)}"}
