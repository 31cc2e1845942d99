"""Some of the flooded cases again, with real packets on the virtual clock."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import testbed
from benchmarks.prefetching import parts, rules
from benchmarks.prefetching.cases import Case, Half
from benchmarks.prefetching.running import METRICS, with_cache


def flooded(cases: Iterable[Case], half: Half) -> list[Case]:
    """Every flood once, with the half's own rules in turn."""
    floods = [case for case in cases if case.setting.startswith("flood")]
    return [case for case in floods if case.scenario["clients"][0]["abr"].endswith(f":{_turn(case, half)}")]


def _turn(case: Case, half: Half) -> str:
    return half.own[(case.draw + 3 * ("large" in case.setting)) % len(half.own)]


def on_packets(cases: Iterable[Case], folder: Path) -> pd.DataFrame:
    """`deep` has lookahead's horizon here."""
    tables, policies = [], [f"{parts.__file__}:Deep32", "lookahead"]
    for case in cases:
        scenario = with_cache(case, {"prefetch": "none"})
        for client in scenario["clients"]:
            client["abr"] = f"{rules.__file__}:{client['abr'].rpartition(':')[2]}"
        choices = {"clock": "virtual", "repeats": 1, "out": folder / f"{case.setting}, {case.draw}"}
        rows = testbed.run(scenario, backend="mininet", set={"cache.prefetch": policies}, **choices).summary
        policy = rows["prefetch"].map(lambda name: name if name == "lookahead" else "deep 32")
        tables.append(rows[METRICS].assign(policy=policy, setting=case.setting, draw=case.draw))
    return pd.concat(tables, ignore_index=True)
