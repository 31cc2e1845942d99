"""Carries out a study's missing runs, several at a time, and writes each one's record.

A run in which the machine fell behind goes to the back of the queue, to be tried with fewer runs beside it or at half
the speed. If that happens often, all the waiting runs are slowed. The figures in this module are our own choices.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from testbed.backends import Backend, Outcome
from testbed.backends.versions import platform_versions
from testbed.deployment import Deployment
from testbed.folder.earlier_defaults import MOVED_DEFAULTS
from testbed.folder.result_folder import ResultFolder, StudyRecord, new_study_record
from testbed.folder.run_record import EarlierAttempt, RunRecord
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.dotted_keys import value_at
from testbed.planning.sweeping.runs import Run
from testbed.running.echo import echoing
from testbed.running.pacing import MAX_GAP_S, Attempt, Options
from testbed.running.provenance import Provenance
from testbed.scenario.readings import readings
from testbed.study import Study

_MAX_THREADS = 256
_POLL_S = 0.1
_MAX_SHOWN_SHARE = 0.95
"""The progress bar counts a run that is still under way as no more done than this."""
_SPARE_LOAD = 0.2
"""How far the loads may exceed 1 where starts are staggered."""
_MANY_NEIGHBOURS = 4
"""A run that fell behind beside this many others is first tried again with fewer, at the same speed."""
_RECENT_RUNS = 8
_TOO_MANY_BEHIND = 4
"""If this many of the recent runs fell behind, the rest of the study is slowed."""
_LOAD_AT_HALF_SPEED = 0.7
"""The share of its load that a run is taken to keep when the study is slowed."""


def study_record(study: Study, backend: Backend, options: Options, command: list[str]) -> StudyRecord:
    """Returns what study.json is to say."""
    return new_study_record(
        name=study.name,
        backend=backend.name,
        clock=backend.clock,
        speed=None if backend.exact else options.speed,
        command=command,
        points=[point.fingerprint for point in study.points],
        runs=sum(point.scenario.repeats for point in study.points),
        swept=study.swept_keys,
        layout=study.layout,
    )


def _provenance_of(study: Study) -> Provenance:
    return Provenance({point.fingerprint: point.scenario.model_dump() for point in study.points})


def outdated(study: Study, folder: ResultFolder, keep_old_runs: bool = False) -> dict[str, str]:
    """Finds the folder's runs that came from other code or files than are here. Returns by their ids what differs.

    A run that is of none of the study's points cannot be kept, since no condition of the report would be its own.
    """
    provenance = _provenance_of(study)
    points = {point.fingerprint for point in study.points}
    changes = {}
    for run_id, record in folder.records().items():
        if record.point not in points:
            changes[run_id] = MOVED_DEFAULTS
        elif not keep_old_runs and (change := provenance.change_since(record)):
            changes[run_id] = change
    return changes


class Harness:
    """Keeps the machine busy with a study's runs."""

    def __init__(self, study: Study, backend: Backend, options: Options, folder: ResultFolder) -> None:
        self._swept_keys = study.swept_keys
        self._provenance = _provenance_of(study)
        self._readings = {point.fingerprint: readings([point.scenario]) for point in study.points}
        self._backend = backend
        self._options = options
        self._folder = folder
        self._waiting: deque[Attempt] = deque()
        self._running: dict[Future[RunRecord | None], Attempt] = {}
        self._fell_behind: deque[bool] = deque(maxlen=_RECENT_RUNS)
        # These three are readings of time.monotonic.
        self._next_start = 0.0
        self._next_flooded_start = 0.0
        self._slowed_at = 0.0

    def carry_out(self, attempts: list[Attempt], progress: Callable[[float], None], say: Callable[[str], None]) -> None:
        """Does these runs. `progress` is told how many are done, counting parts of runs.

        The backend stays open for more, unless this is interrupted.
        """
        self._waiting = deque(attempts)
        while self._options.debug and self._waiting:
            attempt = self._waiting.popleft()
            say(f"running {attempt.run.id}")
            self._conclude(attempt, self._execute(attempt), say)
        done = 0
        with ThreadPoolExecutor(_MAX_THREADS) as pool:
            try:
                while self._waiting or self._running:
                    self._start_what_fits(pool)
                    for future in wait(self._running, _POLL_S, FIRST_COMPLETED).done:
                        attempt = self._running.pop(future)
                        attempt.neighbours = len(self._running)
                        record = future.result()
                        self._conclude(attempt, record, say)
                        if record is not None:
                            done += 1
                    progress(done + self._partly_done())
            except BaseException:
                # The pool waits for the runs that are under way, so they must be ended first.
                self._backend.close()
                raise

    def _partly_done(self) -> float:
        now = time.monotonic()
        return sum(min((now - each.started) / each.wall_s, _MAX_SHOWN_SHARE) for each in self._running.values())

    def _start_what_fits(self, pool: ThreadPoolExecutor) -> None:
        """Starts runs from the front of the queue, while the machine has room and their time has come."""
        now = time.monotonic()
        is_crowded = not self._options.jobs and self._backend.crowded()
        while self._waiting and len(self._running) < _MAX_THREADS and self._fits(self._waiting[0]):
            attempt = self._waiting[0]
            earliest = self._next_start
            if attempt.least_gap_s:
                earliest = max(earliest, self._next_flooded_start)
            if self._running and (is_crowded or now < earliest):
                return
            self._waiting.popleft()
            attempt.started = now
            self._running[pool.submit(self._execute, attempt)] = attempt
            self._next_start = now + self._backend.stagger * min(attempt.wall_s * attempt.load, MAX_GAP_S)
            self._next_flooded_start = max(self._next_flooded_start, now + attempt.least_gap_s)

    def _fits(self, attempt: Attempt) -> bool:
        """Tells whether the machine has room for this run beside those that are under way."""
        max_load = 1.0
        if not self._options.jobs:
            # Staggered starts already set the pace, so a run that takes a little longer need not hold up the next.
            max_load += _SPARE_LOAD * self._backend.stagger
        return attempt.load + sum(each.load for each in self._running.values()) <= max_load + 1e-9

    def _conclude(self, attempt: Attempt, record: RunRecord | None, say: Callable[[str], None]) -> None:
        """Queues an attempt that has no record again, and slows the study if too many had none."""
        if record is None:
            say(f"{attempt.run.id} fell behind, and will run again: {attempt.earlier[-1]['reason']}")
            self._waiting.append(_lighter(attempt))
        elif not record.valid:
            say(f"{attempt.run.id} is invalid: {record.reason}")
        if attempt.started > self._slowed_at:
            self._fell_behind.append(record is None)
        if sum(self._fell_behind) < _TOO_MANY_BEHIND or self._options.speed:
            return
        if any(each.speed > 1 for each in self._waiting):
            say("this machine is slower than expected, so the remaining runs go at half the speed")
            self._waiting = deque(each.slower(_LOAD_AT_HALF_SPEED) for each in self._waiting)
            self._slowed_at = time.monotonic()
            self._fell_behind.clear()

    def _deploy(self, run: Run) -> Deployment:
        """Returns the run's deployment, with the decision log and the captures that the user asked for."""
        deployment = deploy(run)
        if self._options.decisions:
            deployment = replace(deployment, roles=[role.logging_decisions() for role in deployment.roles])
        captures = [name for name in dict.fromkeys(self._options.pcap) if name in deployment.topology.by_name]
        if captures:
            deployment = replace(deployment, captures=captures)
        return deployment

    def _execute(self, attempt: Attempt) -> RunRecord | None:
        """Carries out one attempt, and stores the run. Returns None instead if it is to be tried again."""
        started_at = datetime.now(UTC)
        started = time.monotonic()
        work = self._folder.begin(attempt.run.id)
        deployment = self._deploy(attempt.run)
        with echoing(work) if self._options.debug else contextlib.nullcontext():
            failure = attempt.run.point.failure
            outcome = Outcome(failure.reason) if failure else self._backend.execute(deployment, attempt.speed, work)
        if self._backend.closed:
            return None
        reason = outcome.failure or "; ".join(outcome.doubts)
        # On the virtual clock, another try would only give the same again.
        may_retry = self._backend.clock != "virtual" and len(attempt.earlier) < self._options.retries
        if outcome.failure:
            self._folder.check_room()
        elif reason and may_retry:
            attempt.earlier.append(EarlierAttempt(speed=attempt.speed, reason=reason))
            return None
        record = self._record(attempt, deployment, outcome, reason, work)
        if not self._backend.exact:
            record.started = started_at.isoformat(timespec="seconds")
            record.wall_s = round(time.monotonic() - started, 2)
        self._folder.finish(work, record, durable=not self._backend.exact)
        return record

    def _record(self, attempt: Attempt, deployment: Deployment, outcome: Outcome, reason: str, work: Path) -> RunRecord:
        run = attempt.run
        point = run.point
        swept = {
            key: point.swept.get(key, value_at(point.resolved, key, deployment.assumed_delays_s))
            for key in self._swept_keys
        }
        record = RunRecord(
            id=run.id,
            point=point.fingerprint,
            repeat=run.repeat,
            valid=not reason,
            reason=reason,
            missed_deadline=outcome.missed_deadline,
            backend=self._backend.name,
            clock=self._backend.clock,
            speed=attempt.speed or None,
            seed=run.seed,
            swept=swept,
            unset=[key for key in self._swept_keys if key not in point.swept],
            scenario=point.resolved,
            earlier_attempts=attempt.earlier,
            decisions=self._options.decisions,
            trace_readings=self._readings[point.fingerprint],
        )
        record.update(point.recorded)
        record.update(deployment.record)
        record.update(self._provenance.of_run(point.fingerprint, work, outcome.files_read))
        record.update(platform_versions())
        # The backend comes last, since it knows better: its hosts may have another kernel than this machine.
        record.update(outcome.details)
        return record


def _lighter(attempt: Attempt) -> Attempt:
    """Returns the next try at a run that fell behind: with twice the share of the machine, or at half the speed."""
    was_crowded = len(attempt.earlier) == 1 and attempt.neighbours >= _MANY_NEIGHBOURS
    if attempt.speed <= 1 or was_crowded:
        return replace(attempt, load=min(2 * attempt.load, 1.0))
    return attempt.slower()
