"""Measures what a simulated segment costs: its time, or its instructions beside those of an earlier commit."""

import argparse
from typing import Any

import pandas as pd

from benchmarks import instructions
from benchmarks.earlier import ROOT, check_out
from benchmarks.in_process import simulation_s
from benchmarks.measuring import workspace
from benchmarks.report import Check, Report, print_and_exit

COSTS = "µs a segment"
MAX_ADDED_PERCENT = 10
"""How many more instructions a change may add to a segment. It is our choice."""
_SEGMENTS_A_SESSION = 150
"""Those of the title bbb-4s."""
_ROUNDS = 3


def _sharing(clients: int, cache_kind: str = "testbed") -> dict[str, Any]:
    return {
        "cache": {"kind": cache_kind},
        "catalogue": {"titles": clients},
        "topology": {"backhaul": {"rate": f"{2 * clients}Mbit", "delay": "20ms"}},
        "clients": [{"count": clients, "every": "0.37s"}],
    }


_CASES: dict[str, dict[str, Any]] = {
    "20 viewers on links of their own": {"topology": {"kind": "direct"}, "clients": [{"count": 20}]},
    "20 viewers who fill a backhaul, with no cache": _sharing(20, "none"),
    "20 viewers who fill a backhaul, through a cache": _sharing(20),
    "200 viewers who fill a backhaul, through a cache": _sharing(200),
}


def _segment_cost_us(keys: dict[str, Any]) -> float:
    """Returns the least time that a segment took in a few simulations of this scenario."""
    segments: int = _SEGMENTS_A_SESSION * keys["clients"][0]["count"]
    rounds = _ROUNDS if segments < 10_000 else 1
    return 1e6 * min(simulation_s({"name": "cost", "video": "bbb-4s", **keys}) for _ in range(rounds)) / segments


def measure() -> Report[Check]:
    """Times a segment in each kind of scenario."""
    costs_us = pd.Series({name: _segment_cost_us(keys) for name, keys in _CASES.items()})
    growth = costs_us.iloc[-1] / costs_us.iloc[-2]
    check = Check("200 clients at most 3 times as costly a segment as 20", f"{growth:.2f} times", growth <= 3)
    return Report([check], {COSTS: costs_us.to_frame(COSTS)})


def count_instructions(commit: str, max_added_percent: float = MAX_ADDED_PERCENT) -> Report[Check]:
    """Sets the instructions that a segment takes in this checkout beside those that it takes in another commit."""
    with workspace() as folder:
        check_out(commit, folder)
        earlier = instructions.per_segment(folder)
    checks = []
    for name, count in instructions.per_segment(ROOT).items():
        added_percent = 100 * (count / earlier[name] - 1)
        checks.append(
            Check(
                target=f"a segment {name} takes at most {max_added_percent:g} % more instructions than in {commit}",
                measured=f"{count:,.0f} against {earlier[name]:,.0f} ({added_percent:+z.1f} %)",
                met=added_percent <= max_added_percent,
            )
        )
    return Report(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instructions", action="store_true", help="count a segment's instructions; it needs Valgrind")
    parser.add_argument("--beside", metavar="COMMIT", default="HEAD", help="what to set the instructions beside")
    parser.add_argument("--allow", metavar="PERCENT", type=float, default=MAX_ADDED_PERCENT, help="how many more")
    given = parser.parse_args()
    print_and_exit(count_instructions(given.beside, given.allow) if given.instructions else measure())


if __name__ == "__main__":
    main()
