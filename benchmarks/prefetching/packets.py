"""Some of the flooded cases again, with real packets on the virtual clock."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import testbed
from benchmarks.prefetching import rules
from benchmarks.prefetching.cases import Case, Document, Half
from benchmarks.prefetching.running import METRICS, with_cache
from testbed.backends.cores import cores


def flooded(cases: Iterable[Case], half: Half) -> list[Case]:
    """Every flood once, with the half's own rules in turn."""
    floods = [case for case in cases if case.setting.startswith("flood")]
    return [case for case in floods if case.scenario["clients"][0]["abr"].endswith(f":{_turn(case, half)}")]


def _turn(case: Case, half: Half) -> str:
    return half.own[(case.draw + 3 * ("large" in case.setting)) % len(half.own)]


def _rows(case: Case, label: str, cache: Document, folder: Path) -> pd.DataFrame:
    scenario = with_cache(case, cache)
    for client in scenario["clients"]:
        client["abr"] = f"{rules.__file__}:{client['abr'].rpartition(':')[2]}"
    out = folder / f"{case.setting}, {case.draw}, {label}"
    rows = testbed.run(scenario, backend="mininet", clock="virtual", repeats=1, out=out).summary
    return rows[METRICS].assign(policy=label, setting=case.setting, draw=case.draw)


def on_packets(cases: Iterable[Case], policies: Mapping[str, Document], folder: Path) -> pd.DataFrame:
    with ProcessPoolExecutor(max(int(cores()), 1)) as pool:
        jobs = [pool.submit(_rows, case, *policy, folder) for case in cases for policy in policies.items()]
        return pd.concat([job.result() for job in jobs], ignore_index=True)
