"""Runs cases in the simulator, on all cores, and keeps only each viewer's row."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.prefetching.cases import Case, Document
from testbed.analysis.run_rows import measure
from testbed.backends.cores import cores
from testbed.backends.sim.world import simulate
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run, expand

METRICS = ["qoe_lin", "hit_rate", "ready_hit_rate", "bitrate_mbps", "variation_mbps", "stall_s", "startup_s"]
TOTALS = ["wasted_bytes", "origin_bytes"]
_DEADLINE = "24h"
"""No run is dropped for being slow."""
_STALL_COSTS = {"stall_cost": 4.3, "log_stall_cost": 2.66}
"""Pensieve's, with which the figures in docs/lookahead.md are scored."""


def with_cache(case: Case, cache: Document) -> Document:
    clients = [each | {"announce": cache["prefetch"] == "nor"} for each in case.scenario["clients"]]
    return case.scenario | {"name": "case", "clients": clients, "cache": case.scenario.get("cache", {}) | cache}


def _rows(case: Case, policy: str, cache: Document) -> list[dict[str, Any]]:
    (point,) = expand(with_cache(case, cache) | {"deadline": _DEADLINE, "qoe": _STALL_COSTS}, Path.cwd(), {})
    # The packets that a flood drops are then the same for two policies, for as long as they act alike.
    deployment = replace(deploy(Run(point, 1)), seed=case.scenario["seed"])
    with tempfile.TemporaryDirectory() as work:
        outcome = simulate(deployment, Path(work))
        if outcome.failure:
            raise RuntimeError(f"{case.setting}, draw {case.draw}, {policy}: {outcome.failure}")
        record = {"format": 1, "id": "", "repeat": 1, "backend": "sim", "swept": {}, "scenario": point.resolved}
        record |= {**deployment.record, **outcome.details, "valid": True, "reason": ""}
        Path(work, "run.json").write_text(json.dumps(record))
        clients = measure(Path(work)).clients
    labels = {"policy": policy, "setting": case.setting, "draw": case.draw}
    return [
        labels | {"abr": row["abr"].rpartition(":")[2]} | {name: row.get(name) for name in METRICS + TOTALS}
        for row in clients
    ]


def run(cases: Sequence[Case], policies: Mapping[str, Document]) -> pd.DataFrame:
    """Each policy is a label, with its keys of a scenario's `[cache]`."""
    with ProcessPoolExecutor(max(int(cores()), 1)) as pool:
        jobs = [pool.submit(_rows, case, *policy) for policy in policies.items() for case in cases]
        return pd.DataFrame([row for job in jobs for row in job.result()])
