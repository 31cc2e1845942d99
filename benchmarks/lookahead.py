"""`lookahead` against its targets: beside `smart` on Mininet, under moved floods, and on traces."""

import argparse
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results
from testbed.analysis.estimates import differences, means

MARGIN = 0.1
"""Of linear QoE: that of 100 kbit/s. The whole interval must clear it, so noise cannot pass for a draw."""
HERE = Path(__file__).parent
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=["floods", "moved", "traces"])
parser.add_argument("--traces", type=Path, help="for the part traces: a folder of them")
parser.add_argument("--backend", default="mininet", help="for the first two parts")
parser.add_argument("--clock", help="for Mininet")
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
given = parser.parse_args()

with workspace(given.out) as folder:
    if given.part == "traces":
        testbed("reproduce", "policies", "--traces", given.traces, "--out", folder)
    else:
        clock = ["--clock", given.clock] if given.clock else []
        testbed("reproduce", HERE / f"lookahead-{given.part}.toml", "--backend", given.backend, *clock, "--out", folder)
    results = load_results(folder)

if given.part == "traces":
    for (scenario, abr), rows in results.summary[results.summary["scenario"].str.startswith("varying")].groupby(
        ["scenario", "abr"]
    ):
        table = means(rows, ["prefetch"], ["qoe_lin"]).set_index("prefetch")
        rival = table["qoe_lin"].drop("lookahead").idxmax()
        gaps = differences(rows, "prefetch", rival, [], ["qoe_lin"]).set_index("prefetch")
        gap, half_width = gaps.loc["lookahead", ["qoe_lin", "qoe_lin_ci"]]
        theirs, their_half_width = table.loc[rival, ["qoe_lin", "qoe_lin_ci"]]
        figure = f"{gap:+.3f} ± {half_width:.3f} against {rival} ({theirs:.2f} ± {their_half_width:.2f})"
        judge(f"{scenario} {abr}: no more than {MARGIN} behind", figure, gap - half_width >= -MARGIN)
    finish()

table = results.means()
for values, rows in table.groupby(results.conditions[:-1], sort=False, dropna=False):
    smart, ours = (rows[rows["prefetch"] == name].iloc[0] for name in ("smart", "lookahead"))
    name, ratio = " ".join(map(str, values)), ours["bitrate_mbps"] / smart["bitrate_mbps"]
    rates = f"{ours['bitrate_mbps']:.2f} against {smart['bitrate_mbps']:.2f} Mbit/s, {ratio:.2f} times"
    stalls = f"{ours['stall_s']:.1f} against {smart['stall_s']:.1f} s stalled"
    if given.part == "moved":
        judge(name, f"{rates}, {stalls}", ours["qoe_lin"] >= smart["qoe_lin"])
        continue
    waste = 100 * ours["wasted_bytes"] / ours["origin_bytes"]
    judge(f"{name}: 95 % hits", f"{ours['hit_rate']:.1f} ({ours['ready_hit_rate']:.1f} whole)", ours["hit_rate"] >= 95)
    judge(f"{name}: at most 10 % wasted", f"{waste:.1f}", waste <= 10)
    if "traffic" in name:
        target = 1.35 if "single" in name else 1.25
        judge(
            f"{name}: {target} times smart",
            f"{rates}, {stalls}",
            ratio >= target and ours["stall_s"] <= smart["stall_s"],
        )
finish()
