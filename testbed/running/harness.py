"""Carries out a study's missing runs, several at a time and in shuffled order, and retries those that fell behind."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Container, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from random import Random
from statistics import median_low
from typing import Any

from dashcore.errors import InputError, unknown
from testbed.backends import Backend
from testbed.backends.versions import platform_versions
from testbed.deployment import Deployment
from testbed.folder.earlier_defaults import DEFAULTS, MOVED_DEFAULTS
from testbed.folder.result_folder import FORMAT, Record, ResultFolder
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run, runs_of, value_at
from testbed.running.echo import echoing
from testbed.running.provenance import Provenance
from testbed.scenario.readings import readings
from testbed.study import Study

_MAX_THREADS = 256
_CROWDED_LOAD, _CROWDED_SPEED_SHARE = 1.0, 2 / 3
_FLOODED_SPEED_SHARE = 1 / 3
"""Floods go before the nodes, and so lengthen every wait for the processor."""
_REPORT_S = 5.0
_MAX_GAP_S = 8.0
_OVERSTAY = 0.2
_MANY_NEIGHBOURS = 4
_TOO_MANY, _RECENT = 4, 8
_SLOWER_LOAD = 0.7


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
    load: float
    """The share of the machine that it takes."""
    wall_s: float
    earlier: list[dict[str, Any]] = field(default_factory=list)
    started: float = 0.0
    neighbours: int = 0
    least_gap_s: float = 0.0

    def slower(self, load_factor: float = 1.0) -> "Attempt":
        speed = max(self.speed / 2, min(self.speed, 1.0))
        load = self.load * (load_factor if speed < self.speed else 1)
        longer = self.speed / speed
        return replace(self, speed=speed, load=load, wall_s=self.wall_s * longer, least_gap_s=self.least_gap_s * longer)


def study_record(study: Study, backend: Backend, options: Options, command: list[str]) -> Record:
    return {
        "format": FORMAT,
        "defaults": DEFAULTS,
        "name": study.name,
        "backend": backend.name,
        "clock": backend.clock,
        "speed": None if backend.exact else options.speed,
        "command": command,
        "points": [point.fingerprint for point in study.points],
        "runs": sum(point.scenario.repeats for point in study.points),
        "swept": study.swept_keys,
        "layout": study.layout,
    }


def samples(study: Study) -> list[Deployment]:
    """One for each point."""
    return [deploy(Run(point, 1)) for point in study.points]


def provenance_of(study: Study) -> Provenance:
    return Provenance({point.fingerprint: point.resolved for point in study.points})


def outdated(study: Study, folder: ResultFolder, keep_old_runs: bool = False) -> dict[str, str]:
    """By id, the folder's runs that came from other code or files than are here now, and what differs.

    A run that is of none of the study's points cannot be kept, since no condition of the report would be its own.
    """
    provenance = provenance_of(study)
    points = {point.fingerprint for point in study.points}
    changes = {}
    for each in folder.run_folders():
        record = folder.record(each.name) or {}
        if record["point"] not in points:
            changes[each.name] = MOVED_DEFAULTS
        elif not keep_old_runs and (change := provenance.change_since(record)):
            changes[each.name] = change
    return changes


def plan(
    study: Study, backend: Backend, options: Options, folder: ResultFolder, again: Container[str] = ()
) -> list[Attempt]:
    """The runs that the folder lacks, holds only as invalid or is to do `again`, in the order of their starts."""
    of_point = dict(zip((point.fingerprint for point in study.points), samples(study), strict=True))
    links = {name: None for sample in of_point.values() for name in sample.topology.by_name}
    for name in set(options.pcap) - links.keys():
        raise InputError(f"--pcap: {unknown('link', name, links)}")
    runs = runs_of(study.points)
    Random(runs[0].seed).shuffle(runs)
    every = [_attempt(run, of_point[run.point.fingerprint], backend, options) for run in runs]
    # When the processor sets the study's pace, a lower speed with more jobs takes about as long, and every wait for
    # the processor then counts for less in scenario time. Those waits are the same for all, so no run goes faster than
    # most do.
    if not (options.speed or options.jobs) and sum(each.load for each in every) > _CROWDED_LOAD:
        most = median_low(each.speed for each in every)
        share = _FLOODED_SPEED_SHARE if any(each.least_gap_s for each in every) else _CROWDED_SPEED_SHARE
        speeds = [max(round(min(each.speed, most) * share), 1) for each in every]
        every = [
            _attempt(run, of_point[run.point.fingerprint], backend, replace(options, speed=speed))
            for run, speed in zip(runs, speeds, strict=True)
        ]
    return [each for each in every if each.run.id in again or not (folder.record(each.run.id) or {}).get("valid")]


def _attempt(run: Run, sample: Deployment, backend: Backend, options: Options) -> Attempt:
    usual = backend.default_speed(sample)
    speed = usual and (options.speed or usual)
    backend.check_run(sample, speed)
    load = 1 / options.jobs if options.jobs else min(backend.load(sample, speed), 1.0)
    return Attempt(run, speed, load, backend.wall_s(sample, speed), least_gap_s=backend.least_gap_s(sample, speed))


def expected_s(attempts: list[Attempt]) -> float:
    """Each start waits for its share of the machine; the last run then takes its own time, and so does the report."""
    longest_gap_s = _MAX_GAP_S if sum(each.load for each in attempts) <= 1 else math.inf
    starts_s = sum(min(each.wall_s * each.load, longest_gap_s) for each in attempts[:-1])
    starts_s = max(starts_s, sum(each.least_gap_s for each in attempts[:-1]))
    return starts_s + sum(each.wall_s for each in attempts[-1:]) + _REPORT_S


class Harness:
    """Keeps the machine busy with a study's runs."""

    def __init__(self, study: Study, backend: Backend, options: Options, folder: ResultFolder) -> None:
        self._swept_keys = study.swept_keys
        self._provenance = provenance_of(study)
        self._readings = {point.fingerprint: readings([point.scenario]) for point in study.points}
        self._backend = backend
        self._options = options
        self._folder = folder
        self._waiting: deque[Attempt] = deque()
        self._fell_behind: deque[bool] = deque(maxlen=_RECENT)
        self._slowed_at = 0.0

    def carry_out(self, attempts: list[Attempt], progress: Callable[[float], None], say: Callable[[str], None]) -> None:
        """`progress` is told how many runs are done, counting parts of those under way."""
        self._waiting, running, done = deque(attempts), dict[Future[Record | None], Attempt](), 0
        next_start = next_flood = 0.0
        while self._options.debug and self._waiting:
            attempt = self._waiting.popleft()
            say(f"running {attempt.run.id}")
            self._conclude(attempt, self._execute(attempt), say)
        with ThreadPoolExecutor(_MAX_THREADS) as pool:
            try:
                while self._waiting or running:
                    now, crowded = time.monotonic(), not self._options.jobs and self._backend.crowded()
                    while self._waiting and len(running) < _MAX_THREADS and self._fits(self._waiting[0], running):
                        if running and (
                            crowded or now < max(next_start, next_flood if self._waiting[0].least_gap_s else 0)
                        ):
                            break
                        attempt = self._waiting.popleft()
                        attempt.started = now
                        running[pool.submit(self._execute, attempt)] = attempt
                        gap_s = self._backend.stagger * min(attempt.wall_s * attempt.load, _MAX_GAP_S)
                        next_start, next_flood = now + gap_s, max(next_flood, now + attempt.least_gap_s)
                    for future in wait(running, 0.1, FIRST_COMPLETED).done:
                        attempt, record = running.pop(future), future.result()
                        attempt.neighbours = len(running)
                        self._conclude(attempt, record, say)
                        done += record is not None
                    now = time.monotonic()
                    progress(done + sum(min((now - each.started) / each.wall_s, 0.95) for each in running.values()))
            finally:
                self._backend.close()

    def _conclude(self, attempt: Attempt, record: Record | None, say: Callable[[str], None]) -> None:
        if record is None:
            say(f"{attempt.run.id} fell behind, and will run again: {attempt.earlier[-1]['reason']}")
            self._waiting.append(self._lighter(attempt))
        elif not record["valid"]:
            say(f"{attempt.run.id} is invalid: {record['reason']}")
        if attempt.started > self._slowed_at:
            self._fell_behind.append(record is None)
        if (
            sum(self._fell_behind) >= _TOO_MANY
            and not self._options.speed
            and any(each.speed > 1 for each in self._waiting)
        ):
            say("this machine is slower than expected, so the remaining runs go at half the speed")
            self._waiting = deque(each.slower(_SLOWER_LOAD) for each in self._waiting)
            self._slowed_at = time.monotonic()
            self._fell_behind.clear()

    def _fits(self, attempt: Attempt, running: dict[Any, Attempt]) -> bool:
        """Staggered starts already set the pace, so a run that overstays a little need not hold up the next."""
        most = 1 + (0 if self._options.jobs else _OVERSTAY * self._backend.stagger)
        return attempt.load + sum(each.load for each in running.values()) <= most + 1e-9

    @staticmethod
    def _lighter(attempt: Attempt) -> Attempt:
        """Fewer neighbours, if it had many and this is its first retry or it runs in real time; else half the speed."""
        if attempt.speed <= 1 or (len(attempt.earlier) == 1 and attempt.neighbours >= _MANY_NEIGHBOURS):
            return replace(attempt, load=min(2 * attempt.load, 1.0))
        return attempt.slower()

    def _execute(self, attempt: Attempt) -> Record | None:
        """None if the run is to be tried again."""
        run, started, began = attempt.run, datetime.now(UTC), time.monotonic()
        work = self._folder.begin(run.id)
        deployment, options = deploy(run), self._options
        if options.decisions:
            deployment = replace(deployment, roles=[role.logging_decisions() for role in deployment.roles])
        if captures := [name for name in dict.fromkeys(options.pcap) if name in deployment.topology.by_name]:
            deployment = replace(deployment, captures=captures)
        with echoing(work) if options.debug else contextlib.nullcontext():
            outcome = self._backend.execute(deployment, attempt.speed, work)
        if self._backend.closed:
            return None
        reason = outcome.failure or "; ".join(outcome.doubts)
        if outcome.failure:
            self._folder.check_room()
        elif reason and self._backend.clock != "virtual" and len(attempt.earlier) < self._options.retries:
            attempt.earlier.append({"speed": attempt.speed, "reason": reason})
            return None
        resolved = run.point.resolved
        record = {
            "id": run.id,
            "point": run.point.fingerprint,
            "repeat": run.repeat,
            "valid": not reason,
            "reason": reason,
            "backend": self._backend.name,
            "clock": self._backend.clock,
            "speed": attempt.speed or None,
            "seed": run.seed,
            "swept": {
                key: run.point.swept.get(key, value_at(resolved, key, deployment.assumed_delays_s))
                for key in self._swept_keys
            },
            "unset": [key for key in self._swept_keys if key not in run.point.swept],
            "scenario": resolved,
            **deployment.record,
            "earlier_attempts": attempt.earlier,
            **({"decisions": True} if options.decisions else {}),
            "trace_readings": self._readings[run.point.fingerprint],
            **self._provenance.of_run(run.point.fingerprint, work, outcome.files_read),
            **platform_versions(),
            **outcome.details,
        }
        if not self._backend.exact:
            record |= {"started": started.isoformat(timespec="seconds"), "wall_s": round(time.monotonic() - began, 2)}
        self._folder.finish(work, record, durable=not self._backend.exact)
        return record
