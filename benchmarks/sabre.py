"""Our versions of Sabre's three rules against Sabre's own results.

    python -m benchmarks.sabre RESULTS.csv TRACES MOVIE.json

RESULTS.csv has the columns trace, abr, abandon (on or off), bitrate_mbps, switches, stall_s and abandoned.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, judge, testbed, workspace

_WITH_HEADERS = 1514 / 1448
"""Sabre counts payload alone."""
_MARGINS = {"bitrate_mbps": 3, "switches": 10, "stall_s": 10}

parser = argparse.ArgumentParser(description=__doc__)
for name in "results", "traces", "movie":
    parser.add_argument(name, type=Path)
given = parser.parse_args()
theirs = pd.read_csv(given.results)

with workspace() as work:
    (work / "traces").mkdir()
    for name in theirs["trace"].unique():
        steps = json.loads((given.traces / name).read_text())
        scaled = [step | {"bandwidth_kbps": step["bandwidth_kbps"] * _WITH_HEADERS} for step in steps]
        (work / "traces" / name).write_text(json.dumps(scaled))
    (work / "sabre.toml").write_text(f"""
        video = {json.dumps(str(given.movie.absolute()))}
        topology = {{ kind = "direct", access = {{ trace = "traces", delay = "50ms" }} }}
        clients = [{{ buffer = "25s", startup = "1 segment" }}]
        [sweep]
        "clients.abr" = {json.dumps(list(theirs["abr"].unique()))}
        "clients.abr_options.abandon" = [true, false]
    """)
    testbed("run", work / "sabre.toml", "--backend", "sim", "--out", work / "out")
    ours = pd.read_csv(work / "out" / "summary.csv")

judge("every run is valid", f"{ours['valid'].sum()} of {len(ours)}", ours["valid"].all())
ours["abandon"] = ours["clients.abr_options.abandon"].map({True: "on", False: "off"})
means = ours.groupby(["abr", "abandon"])[[*_MARGINS, "abandoned_requests"]].mean()
for key, row in theirs.groupby(["abr", "abandon"]).mean(numeric_only=True).iterrows():
    for metric, margin in _MARGINS.items():
        gap = 100 * (means.loc[key, metric] - row[metric]) / max(row[metric], 1e-9)
        digits = 3 if metric == "bitrate_mbps" else 1
        figure = f"{means.loc[key, metric]:.{digits}f}, {row[metric]:.{digits}f} ({gap:+z.1f} %)"
        judge(f"{key[0]}, abandonment {key[1]}, {metric} within {margin} %", figure, abs(gap) <= margin)
    print(f"        abandoned: {means.loc[key, 'abandoned_requests']:.1f} against {row['abandoned']:.1f}")
finish()
