"""Runs cases under several policies with `testbed.run`, and keeps a row for each viewer."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import testbed
from benchmarks.measuring import workspace
from benchmarks.prefetching.cases import Case, Document, cases

METRICS = [
    *("qoe_lin", "hit_rate", "ready_hit_rate", "bitrate_mbps", "variation_mbps", "stall_s", "startup_s"),
    *("wasted_bytes", "origin_bytes"),
]
_STALL_COSTS = {"stall_cost": 4.3, "log_stall_cost": 2.66}
"""Pensieve's, with which the figures in docs/lookahead.md are scored."""
_SIMULATOR = {"backend": "sim", "set": {"deadline": "24h"}}
"""With this deadline no run is dropped for being slow."""

Policies = Mapping[str, Document]
"""By its label, each policy's keys of a scenario's `[cache]`."""


def _rows(case: Case, policy: str, cache: Document, options: Mapping[str, Any], kept: Path | None) -> pd.DataFrame:
    scenario = case.scenario | {
        "name": "case",
        "clients": [group | {"announce": cache["prefetch"] == "nor"} for group in case.scenario["clients"]],
        "cache": case.scenario["cache"] | cache,
        "qoe": _STALL_COSTS,
    }
    out = kept / f"{case.setting}, {case.draw}, {policy}" if kept else None
    summary = testbed.run(scenario, repeats=1, jobs=1, progress=False, out=out, **options).summary
    # An ABR of our own is called by its class alone.
    abrs = [name.rpartition(":")[2] for name in summary["abr"]]
    return summary[METRICS].astype(float).assign(policy=policy, setting=case.setting, draw=case.draw, abr=abrs)


def run_cases(
    chosen: Sequence[Case], policies: Policies, options: Mapping[str, Any] = _SIMULATOR, kept: Path | None = None
) -> pd.DataFrame:
    """Runs each case under each policy, one on each core. `options` go to `testbed.run`, and the runs into `kept`."""
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        jobs = []
        for policy, cache in policies.items():
            jobs += [pool.submit(_rows, case, policy, cache, options, kept) for case in chosen]
        return pd.concat([job.result() for job in jobs], ignore_index=True)


def simulate_half(half: str, traces: Path, draws: int, policies: Policies, out: Path | None = None) -> pd.DataFrame:
    """Runs all cases of a half. Each policy's rows are kept as a file in `out`, and are not measured again."""
    chosen = list(cases(half, traces, draws))
    frames = []
    with workspace(out) as folder:
        for policy, cache in policies.items():
            file = folder / f"{half}, {draws} draws, {policy}.csv"
            if not file.exists():
                run_cases(chosen, {policy: cache}).to_csv(file, index=False)
            frames.append(pd.read_csv(file))
    return pd.concat(frames, ignore_index=True)
