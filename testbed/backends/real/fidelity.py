"""The guard: it judges whether the machine kept up with a run on the real clock.

The limits come from idle scenarios that were run under growing load. Within them, the mean latency stayed within about
5 % of an unloaded run's, and the hit rate and the bitrate are less sensitive.

A flood that is late leaves places in the queue open. At the limit, a TCP packet's chance in a flood of ten times the
link's rate could rise from 10 % to 19 %, which still all but stops TCP. The guard cannot vouch for a lighter flood that
is sped up, which is why `speed_limits` runs one in real time.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dashcore.events import read_log
from testbed.backends import Outcome

MEAN_LATENESS_S = 0.025
WORST_LATENESS_S = 5.0
FLOOD_SHARE = 0.97
FLOOD_ON_TIME = 0.9
PRESSURE_TIMES_SPEED = 12.0
STEAL_TIMES_SPEED = 1.0
_DELAY_LINE = "delay-line"


def delay_tolerance_s(delay_s: float) -> float:
    """Returns how late the delay line may be on average, on a link with this delay."""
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


def _lateness_doubts(lateness_s: dict[str, dict[str, float]], shortest_delay_s: float) -> Iterator[str]:
    """Names the latest of the processes that were too late on average, and of those that were too late once."""

    def mean_limit_s(name: str) -> float:
        return delay_tolerance_s(shortest_delay_s) if name == _DELAY_LINE else MEAN_LATENESS_S

    on_average = {name: each["mean"] for name, each in lateness_s.items() if each["mean"] > mean_limit_s(name)}
    if on_average:
        name = max(on_average, key=lambda name: on_average[name])
        yield f"{name} was {on_average[name]:.3g} s late on average (limit {mean_limit_s(name):g} s)"
    once = {name: each["worst"] for name, each in lateness_s.items() if each["worst"] > WORST_LATENESS_S}
    if once:
        name = max(once, key=lambda name: once[name])
        yield f"{name} was {once[name]:.3g} s late once (limit {WORST_LATENESS_S:g} s)"


def doubts(found: dict[str, Any], speed: float, shortest_delay_s: float) -> Iterator[str]:
    """Yields a sentence for each limit that a run's `readings` are past."""
    yield from _lateness_doubts(found["lateness_s"], shortest_delay_s)
    for name, share in found["flood_share"].items():
        if share < FLOOD_SHARE:
            yield f"{name} reached {share:.1%} of its rate (limit {FLOOD_SHARE:.0%})"
    for name, share in found.get("flood_on_time", {}).items():
        if share < FLOOD_ON_TIME:
            yield f"{name} sent {share:.1%} of its packets on time (limit {FLOOD_ON_TIME:.0%})"
    if (found["cpu_pressure"] or 0) * speed > PRESSURE_TIMES_SPEED:
        yield f"tasks waited for a processor {found['cpu_pressure']:.0%} of the time"
    if (found["cpu_steal"] or 0) * speed > STEAL_TIMES_SPEED:
        yield f"the hypervisor took {found['cpu_steal']:.0%} of the processors' time"
    if found["stray_drops"]:
        yield f"{found['stray_drops']} packets were dropped outside the shaped queues"


def judged(outcome: Outcome, folder: Path, speed: float, shortest_delay_s: float) -> Outcome:
    """Adds the readings and the doubts to the outcome of a run that finished, and returns it."""
    if not outcome.failure:
        found = readings(folder, outcome.details)
        outcome.details["fidelity"] = found
        outcome.doubts += doubts(found, speed, shortest_delay_s)
    return outcome
