"""How fast each of a study's runs is to go, how much of the machine it takes, and how long all of them will take.

A run's `load` is the share of the machine that it needs. Runs go side by side while their loads add up to about 1.
The figures in this module are our own choices.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from random import Random
from statistics import median_low

from dashcore.errors import InputError, unknown
from testbed.backends import Backend
from testbed.deployment import Deployment
from testbed.folder.result_folder import ResultFolder
from testbed.folder.run_record import EarlierAttempt
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run, runs_of
from testbed.study import Study

MAX_GAP_S = 8.0
"""The longest wait between two starts, if the machine has room for the next run."""
_CROWDED_LOAD = 1.0
"""Above this sum of loads, the processor sets the study's pace."""
_CROWDED_SPEED_SHARE = 2 / 3
"""The share of their usual speed at which the runs of such a study go."""
_FLOODED_SPEED_SHARE = 1 / 3
"""The same where there are floods. They go before the nodes, and so lengthen every wait for the processor."""
_REPORT_S = 5.0
"""About how long the report takes."""


@dataclass(frozen=True)
class Options:
    """What the command line says about how to run."""

    speed: float | None = None
    jobs: int | None = None
    retries: int = 3
    debug: bool = False
    """Runs go in the caller's thread, and what their nodes print is shown."""
    decisions: bool = False
    pcap: Sequence[str] = ()


@dataclass
class Attempt:
    """One try at a run."""

    run: Run
    speed: float
    """How many times faster than real time it goes. It is 0 where speed means nothing."""
    load: float
    """The share of the machine that it takes."""
    wall_s: float
    """How long it is expected to take."""
    earlier: list[EarlierAttempt] = field(default_factory=list)
    started: float = 0.0
    """When it started, by `time.monotonic`."""
    neighbours: int = 0
    """How many other runs were under way when it ended."""
    least_gap_s: float = 0.0
    """For a run with a flood: how long after its start the next such run may start."""

    def slower(self, load_factor: float = 1.0) -> "Attempt":
        """Returns the same at half the speed, but never slows it to below real time."""
        speed = max(self.speed / 2, min(self.speed, 1.0))
        load = self.load * load_factor if speed < self.speed else self.load
        longer = self.speed / speed
        return replace(self, speed=speed, load=load, wall_s=self.wall_s * longer, least_gap_s=self.least_gap_s * longer)


def samples(study: Study) -> list[Deployment]:
    """Returns the deployment of each point's first repeat. It stands for all the point's runs."""
    return [deploy(Run(point, 1)) for point in study.points]


def plan(
    study: Study, backend: Backend, options: Options, folder: ResultFolder, again: Container[str] = ()
) -> list[Attempt]:
    """Returns the runs that the folder lacks, holds only as invalid or is to do `again`, in the order to start them."""
    sample_of = {point.fingerprint: sample for point, sample in zip(study.points, samples(study), strict=True)}
    links = {name: None for sample in sample_of.values() for name in sample.topology.by_name}
    for name in options.pcap:
        if name not in links:
            raise InputError(f"--pcap: {unknown('link', name, links)}")
    runs = runs_of(study.points)
    # In shuffled order, a spell in which the machine is busy does not fall on one condition.
    Random(runs[0].seed).shuffle(runs)
    attempts = [_attempt(run, sample_of[run.point.fingerprint], backend, options) for run in runs]

    # When the processor sets the study's pace, a lower speed with more jobs takes about as long, and every wait for
    # the processor then counts for less in scenario time. Those waits are the same for all, so no run goes faster than
    # most do.
    if not (options.speed or options.jobs) and sum(each.load for each in attempts) > _CROWDED_LOAD:
        usual_speed = median_low(each.speed for each in attempts)
        has_floods = any(each.least_gap_s for each in attempts)
        share = _FLOODED_SPEED_SHARE if has_floods else _CROWDED_SPEED_SHARE
        slowed = []
        for each in attempts:
            speed = max(round(min(each.speed, usual_speed) * share), 1)
            sample = sample_of[each.run.point.fingerprint]
            slowed.append(_attempt(each.run, sample, backend, replace(options, speed=speed)))
        attempts = slowed
    return [each for each in attempts if each.run.id in again or not folder.has_valid_run(each.run.id)]


def _attempt(run: Run, sample: Deployment, backend: Backend, options: Options) -> Attempt:
    speed = backend.default_speed(sample)
    if speed and options.speed:
        speed = options.speed
    backend.check_run(sample, speed)
    return Attempt(
        run=run,
        speed=speed,
        load=1 / options.jobs if options.jobs else min(backend.load(sample, speed), 1.0),
        wall_s=backend.wall_s(sample, speed),
        least_gap_s=backend.least_gap_s(sample, speed),
    )


def expected_s(attempts: list[Attempt]) -> float:
    """Estimates how long these runs and their report will take.

    Each start waits for its share of the machine. The last run then takes its own time, and so does the report.
    """
    if not attempts:
        return _REPORT_S
    *earlier, last = attempts
    all_fit_at_once = sum(each.load for each in attempts) <= 1
    longest_gap_s = MAX_GAP_S if all_fit_at_once else math.inf
    by_load_s = sum(min(each.wall_s * each.load, longest_gap_s) for each in earlier)
    by_floods_s = sum(each.least_gap_s for each in earlier)
    return max(by_load_s, by_floods_s) + last.wall_s + _REPORT_S
