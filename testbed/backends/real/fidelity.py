"""Whether the machine kept up with a run. docs/fidelity.md says how the limits were set."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dashcore.events import read_log
from testbed.backends import Outcome

MEAN_LATENESS_S = 0.025
WORST_LATENESS_S = 5.0
FLOOD_SHARE, FLOOD_ON_TIME = 0.97, 0.9
PRESSURE_TIMES_SPEED = 12.0
STEAL_TIMES_SPEED = 1.0
_DELAY_LINE = "delay-line"


def delay_tolerance_s(delay_s: float) -> float:
    return max(0.002, 0.05 * delay_s)


def readings(folder: Path, details: dict[str, Any]) -> dict[str, Any]:
    """Takes the machine's counters out of `details`, and adds what the nodes logged."""
    found = {key: details.pop(key, None) for key in ("cpu_pressure", "cpu_steal", "stray_drops")}
    found |= {"lateness_s": {}, "flood_share": {}, "flood_on_time": {}}
    for log in sorted(folder.glob("*.jsonl")):
        for event in read_log(log):
            if event["event"] == "Lateness":
                found["lateness_s"][log.stem] = {"mean": event["mean_s"], "worst": event["worst_s"]}
            elif event["event"] == "TrafficSent":
                found["flood_share"][log.stem] = event["share_of_rate"]
                found["flood_on_time"][log.stem] = event["share_on_time"]
            elif event["event"] == "DelayLineLoss":
                found["stray_drops"] += event["packets"]
    return found


def doubts(found: dict[str, Any], speed: float, shortest_delay_s: float) -> Iterator[str]:
    for kind, limit_s in ("mean", MEAN_LATENESS_S), ("worst", WORST_LATENESS_S):
        limits_s = {_DELAY_LINE: delay_tolerance_s(shortest_delay_s)} if kind == "mean" else {}
        late = {
            name: each[kind] for name, each in found["lateness_s"].items() if each[kind] > limits_s.get(name, limit_s)
        }
        if late:
            name, words = max(late, key=late.__getitem__), "on average" if kind == "mean" else "once"
            yield f"{name} was {late[name]:.3g} s late {words} (limit {limits_s.get(name, limit_s):g} s)"
    for name, share in found["flood_share"].items():
        if share < FLOOD_SHARE:
            yield f"{name} reached {share:.0%} of its rate (limit {FLOOD_SHARE:.0%})"
    for name, share in found.get("flood_on_time", {}).items():
        if share < FLOOD_ON_TIME:
            yield f"{name} sent {share:.0%} of its packets on time (limit {FLOOD_ON_TIME:.0%})"
    if (found["cpu_pressure"] or 0) * speed > PRESSURE_TIMES_SPEED:
        yield f"tasks waited for a processor {found['cpu_pressure']:.0%} of the time"
    if (found["cpu_steal"] or 0) * speed > STEAL_TIMES_SPEED:
        yield f"the hypervisor took {found['cpu_steal']:.0%} of the processors' time"
    if found["stray_drops"]:
        yield f"{found['stray_drops']} packets were dropped outside the shaped queues"


def judged(outcome: Outcome, folder: Path, speed: float, shortest_delay_s: float) -> Outcome:
    if not outcome.failure:
        found = outcome.details["fidelity"] = readings(folder, outcome.details)
        outcome.doubts += doubts(found, speed, shortest_delay_s)
    return outcome
