"""`lookahead` against its targets, also on real packets; what each part gains; and its cost for each request."""

import argparse
import statistics
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, judge, workspace
from benchmarks.prefetching.cases import HALVES, Document, cases
from benchmarks.prefetching.cost import cost_s
from benchmarks.prefetching.packets import flooded, on_packets
from benchmarks.prefetching.pairs import by_draw, overall
from benchmarks.prefetching.parts import WITHOUT, RetryingDeep
from benchmarks.prefetching.running import run

DEEP = {f"deep {depth}": {"prefetch": "deep", "prefetch_options": {"depth": depth}} for depth in (4, 12, 32, 64)}
OTHERS = {name: {"prefetch": name} for name in ("none", "nor", "lookahead", "ideal")}
RETRYING = {"deep 64, retrying": DEEP["deep 64"] | {"prefetch": f"{RetryingDeep.__module__}:RetryingDeep"}}
ALL_STORED = {"all stored": {"prefetch": "none", "capacity": "1000GB", "preload": "all"}}
MARGIN, FLAT = 0.05, 1.5
LEAVING = "leaving and seeking"


def measured(policies: dict[str, Document], given: argparse.Namespace) -> pd.DataFrame:
    chosen, tables = list(cases(given.half, given.traces, given.draws)), []
    with workspace(given.out) as folder:
        folder.mkdir(parents=True, exist_ok=True)
        for label, cache in policies.items():
            if not (file := folder / f"{given.half}, {given.draws} draws, {label}.csv").exists():
                run(chosen, {label: cache}).to_csv(file, index=False)
            tables.append(pd.read_csv(file))
    return pd.concat(tables, ignore_index=True)


def show(rows: pd.DataFrame, metric: str, scale: float = 1) -> None:
    table = by_draw(rows, metric).groupby("setting", sort=False).mean() * scale
    table.loc["all"] = table.mean()
    print(f"\n{metric}\n{table.round(2).to_string()}")


def shortfall(rows: pd.DataFrame, deep: str):
    """Against whichever of the two is better there."""
    qoe = by_draw(rows, "qoe_lin")
    rival = max(deep, "none", key=lambda name: overall(qoe[name]).mean)
    return rival, overall(qoe["lookahead"] - qoe[rival])


def targets(rows: pd.DataFrame, own_rules: list[str]) -> None:
    for metric, scale in ("qoe_lin", 1), ("hit_rate", 1), ("stall_s", 1), ("wasted_bytes", 1e-6):
        show(rows, metric, scale)
    qoe = by_draw(rows, "qoe_lin")
    deep = max(DEEP, key=lambda name: overall(qoe[name]).mean)
    lead, ideal, ceiling = (overall(qoe[name] - qoe[deep]) for name in ("lookahead", "ideal", "all stored"))
    judge(f"QoE above {deep}", str(lead), lead.mean > lead.doubt)
    beyond = overall(qoe["lookahead"] - (qoe[deep] + qoe["ideal"]) / 2)
    figure = f"{lead.mean / ideal.mean:.0%} of {ideal}; past the middle by {beyond}"
    judge("half of the gap to ideal", figure, ideal.mean > 0 and beyond.mean > beyond.doubt)
    print(f"        of the gap to a cache that has everything: {lead.mean / ceiling.mean:.0%} of {ceiling}")
    for name in RETRYING:
        print(f"        lead over {name}: {overall(qoe['lookahead'] - qoe[name])}")
    for kind in "setting", "abr":
        for name, part in rows.groupby(kind, sort=False):
            rival, gap = shortfall(part, deep)
            judge(f"{name}: at most {MARGIN} behind", f"{gap} against {rival}", gap.mean - gap.doubt >= -MARGIN)
    cells = {pair: shortfall(part, deep)[1] for pair, part in rows.groupby(["setting", "abr"])}
    behind = {pair: str(gap) for pair, gap in cells.items() if gap.mean < -MARGIN}
    judge(
        f"no ABR in any one setting is {MARGIN} behind", f"{len(behind)} of {len(cells)} are, in the mean", not behind
    )
    print(f"        {behind}")
    floods = rows[rows["setting"].str.startswith("flood")]
    for name, part in [("own rules", floods[floods["abr"].isin(own_rules)]), *floods.groupby("abr")]:
        hits = overall(by_draw(part, "hit_rate")["lookahead"])
        judge(f"{name}: 80 % hits under floods", str(hits), hits.mean - hits.doubt >= 80)
    wasted = by_draw(rows[rows["setting"] == LEAVING], "wasted_bytes") / 1e6
    for name in dict.fromkeys([deep, "deep 12"]):
        spare = overall(wasted[name] / 2 - wasted["lookahead"])
        figure = f"{wasted['lookahead'].mean():.0f} against {wasted[name].mean():.0f} MB; under half by {spare}"
        judge(f"half of the waste of {name}", figure, spare.mean > spare.doubt)


def parts(rows: pd.DataFrame) -> None:
    show(rows, "qoe_lin")
    show(rows, "wasted_bytes", 1e-6)
    qoe = by_draw(rows, "qoe_lin")
    for name in WITHOUT:
        gains = qoe["lookahead"] - qoe[name]
        best = gains.groupby("setting").mean().idxmax()
        print(f"{name}: gains {overall(gains)} in all, and {overall(gains.loc[[best]])} in {best}")


def packets(given: argparse.Namespace) -> None:
    chosen = flooded(cases(given.half, given.traces, given.draws), HALVES[given.half])
    policies = {"deep 64": DEEP["deep 64"], "lookahead": OTHERS["lookahead"]}
    with workspace(given.out) as folder:
        real = on_packets(chosen, policies, folder / f"{given.half}, packets")
    simulated = run(chosen, policies)
    for name, rows in ("simulator", simulated), ("real packets", real):
        print(f"\n{name}")
        for metric in "qoe_lin", "hit_rate", "stall_s":
            show(rows, metric)
        qoe, hits = by_draw(rows, "qoe_lin"), overall(by_draw(rows, "hit_rate")["lookahead"])
        gap = overall(qoe["lookahead"] - qoe["deep 64"])
        judge(f"{name}: QoE above deep 64", str(gap), gap.mean > gap.doubt)
        judge(f"{name}: 80 % hits", str(hits), hits.mean - hits.doubt >= 80)


def cost() -> None:
    for name, share_mbps in ("congested", 1.5), ("ample", 6):
        before, many, after = (
            [cost_s(size, share_mbps) for _ in range(runs)] for size, runs in ((10, 5), (1000, 1), (10, 5))
        )
        few_s, many_s = statistics.median(before + after), many[0]
        figure = f"{1e3 * few_s:.2f} ms with 10 sessions, {1e3 * many_s:.2f} ms with 1,000"
        judge(f"{name} backhaul: at most {FLAT} times the cost", figure, many_s <= FLAT * few_s)
        judge(f"{name} backhaul: under 1 ms", figure, max(few_s, many_s) < 1e-3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["targets", "parts", "packets", "cost"])
    parser.add_argument("--traces", type=Path, help="a folder of them; the part cost needs none")
    parser.add_argument("--half", choices=list(HALVES), default="design", help="keep test for the very end")
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--out", type=Path, help="a folder to keep the rows in; empty it after changing a policy")
    given = parser.parse_args()
    if given.part == "cost":
        cost()
    elif not given.traces or given.draws < 2:
        parser.error("this part needs --traces, and two draws or more")
    elif given.part == "packets":
        packets(given)
    elif given.part == "targets":
        targets(measured(OTHERS | DEEP | RETRYING | ALL_STORED, given), list(HALVES[given.half].own))
    else:
        parts(measured({"lookahead": OTHERS["lookahead"], **WITHOUT}, given))
    finish()


if __name__ == "__main__":
    main()
