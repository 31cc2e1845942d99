"""The rates that a run's varying links had, which are kept as rates.json beside its run.json.

With them a result folder can be drawn and explained after its trace files have gone. They have a file of their own,
because every report reads each run.json, and only a drawing of one run needs these. A run whose links are all steady
has no such file.

Hosts reached over SSH load this module, so it uses no library that they lack.
"""

import json
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path

from dashcore.errors import InputError
from topologies.links import LinkModel
from topologies.rates import Step

RATES = "rates.json"
_MIN_STEP_S = 0.25
"""Shorter steps are averaged with their neighbours. It is our choice, and keeps the file smaller than the logs."""


def _averaged(steps: list[Step], until_s: float) -> list[Step]:
    """Joins each series of short steps into steps of about `_MIN_STEP_S`, which carry the same bytes.

    A step that is long enough stays as it is, so an outage or a change keeps its exact times.
    """
    ends_s = [time_s for time_s, _ in steps[1:]] + [until_s]
    joined: list[Step] = []
    is_open = False  # Whether the last joined step is still too short.
    for (start_s, rate_bps), end_s in zip(steps, ends_s, strict=True):
        if end_s <= start_s:
            continue
        if is_open and end_s - start_s < _MIN_STEP_S:
            since_s, mean_bps = joined[-1]
            bits = mean_bps * (start_s - since_s) + rate_bps * (end_s - start_s)
            joined[-1] = (since_s, bits / (end_s - since_s))
        else:
            joined.append((start_s, rate_bps))
        is_open = end_s - joined[-1][0] < _MIN_STEP_S
    return joined


def write_rates(folder: Path, models: Mapping[str, LinkModel], until_s: float) -> None:
    """Writes the steps that these links' rates took before `until_s`, in milliseconds and whole bit/s."""
    stored = {}
    for name, model in models.items():
        steps = list(takewhile(lambda step: step[0] < until_s, model.steps()))
        if steps:
            stored[name] = [(round(1000 * time_s), round(rate_bps)) for time_s, rate_bps in _averaged(steps, until_s)]
    (folder / RATES).write_text(json.dumps(stored, separators=(",", ":")))


def read_rates(folder: Path) -> dict[str, list[Step]]:
    """Returns the steps of each varying link, by its name. Runs of earlier releases have none."""
    path = folder / RATES
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        return {name: [(time_ms / 1000, float(rate)) for time_ms, rate in steps] for name, steps in stored.items()}
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; delete its run's folder, and run the study again") from None
