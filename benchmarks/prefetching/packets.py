"""Runs some of the flooded cases again with real packets on the virtual clock, and sets them beside the simulator."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.prefetching import rules
from benchmarks.prefetching.cases import HALVES, Case, cases
from benchmarks.prefetching.draws import by_draw, by_setting, overall
from benchmarks.prefetching.policies import DEEP, LOOKAHEAD
from benchmarks.prefetching.viewers import run_cases
from benchmarks.report import Check, Report

_POLICIES = {"deep 64": DEEP["deep 64"], **LOOKAHEAD}
_VIRTUAL_CLOCK = {"backend": "mininet", "clock": "virtual"}


def flooded(half: str, traces: Path, draws: int, rules_source: str) -> Iterator[Case]:
    """Yields every flood once, with the half's own rules in turn. `rules_source` is their module or their file."""
    own = HALVES[half].own
    for case in cases(half, traces, draws):
        if case.setting.startswith("flood"):
            # The two settings of one draw get different rules.
            turn = case.draw + 3 if "large" in case.setting else case.draw
            viewers = case.scenario["clients"][0] | {"abr": f"{rules_source}:{own[turn % len(own)]}"}
            yield Case(case.setting, case.draw, case.scenario | {"clients": [viewers], "sweep": {}})


def measure(half: str, traces: Path, draws: int, out: Path | None = None) -> Report[Check]:
    kept = out / f"{half}, packets" if out else None
    # A node on Mininet is given the rules' file, since the package `benchmarks` is not installed.
    real = run_cases(list(flooded(half, traces, draws, rules.__file__)), _POLICIES, _VIRTUAL_CLOCK, kept)
    simulated = run_cases(list(flooded(half, traces, draws, rules.__name__)), _POLICIES)
    checks = []
    tables = {}
    for name, rows in ("simulator", simulated), ("real packets", real):
        for metric in "qoe_lin", "hit_rate", "stall_s":
            tables[f"{name}: {metric}"] = by_setting(rows, metric)
        qoe = by_draw(rows, "qoe_lin")
        lead = overall(qoe["lookahead"] - qoe["deep 64"])
        hits = overall(by_draw(rows, "hit_rate")["lookahead"])
        checks.append(Check(f"{name}: QoE above deep 64", str(lead), lead.low > 0))
        checks.append(Check(f"{name}: 80 % hits", str(hits), hits.low >= 80))
    return Report(checks, tables)
