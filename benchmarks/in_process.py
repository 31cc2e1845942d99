"""A simulated run in the benchmark's own process.

`testbed.run` simulates in a worker. A benchmark that times one part of the product, or watches its memory from hour to
hour, must be in the same process as that part. This module holds the internal names that it needs for that.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.measuring import workspace
from dashcore.events import Event, SegmentReceived
from testbed.backends.sim import world
from testbed.deployment import Deployment
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.study import scenario_study


def first_run(scenario: str | dict[str, Any]) -> Deployment:
    """Returns the first run of a built-in scenario, or of a dict with the keys of a scenario file."""
    if isinstance(scenario, str):
        return deploy(Run(scenario_study(scenario, {}).points[0], 1))
    return deploy(Run(expand(scenario, Path.cwd(), {})[0], 1))


def watch_segments(scenario: dict[str, Any], on_segment: Callable[[SegmentReceived], None]) -> None:
    """Simulates the scenario with no logs, and calls back for each segment that a viewer receives."""

    def on_event(host: str, event: Event) -> None:
        if isinstance(event, SegmentReceived):
            on_segment(event)

    world.World(first_run(scenario), on_event).run()


def simulation_s(scenario: dict[str, Any]) -> float:
    """Returns the wall time of simulating the scenario and writing its logs, without start-up, metrics or report."""
    deployment = first_run(scenario)
    with workspace() as folder:
        start_s = time.perf_counter()
        outcome = world.simulate(deployment, folder)
        wall_s = time.perf_counter() - start_s
    if outcome.failure:
        raise RuntimeError(outcome.failure)
    return wall_s
