"""Leads the arena from the user's request to its report."""

import contextlib
import shlex
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dashcore.collector import collecting_rarely
from dashcore.errors import RunError
from dashcore.plugins import stuck
from testbed.analysis.results import load_results
from testbed.arena import tables
from testbed.arena.findings import findings, seed_cautions
from testbed.arena.folder import ArenaFolder, Draws
from testbed.arena.page import write_report
from testbed.arena.scores import Scores, scores_of
from testbed.arena.systems import BASELINES, NONE, Entrant, systems_of
from testbed.planning.sweeping.runs import Point, check_none_failed, check_size
from testbed.planning.sweeping.sweep import expand
from testbed.random_scenarios import draw
from testbed.running.launch import Choices, Launch, choose_backend
from testbed.study import Study

Say = Callable[[str], object]

_IN_SIMULATOR = ("--backend", "sim")
_ON_VIRTUAL_CLOCK = ("--clock", "virtual")


@dataclass(frozen=True)
class Request:
    """What the command line asks for."""

    entrant: Entrant
    draws: Draws
    confirm: int
    """How many of the draws are to run on the virtual clock too."""
    out: Path
    command: list[str]
    """The words that make the same arena again."""


class Outcome(NamedTuple):
    """What the console is to show."""

    tables: Sequence[tables.Table]
    findings: Sequence[str]
    failure: RunError | None


class Contest:
    """An arena whose input has been checked."""

    def __init__(self, request: Request, choices: Choices) -> None:
        self._request = request
        self._entrant = request.entrant.name
        self._in_simulator = replace(choices, backend="sim")
        self._on_virtual_clock = replace(choices, backend="mininet", clock="virtual")
        self._folder = ArenaFolder(request.out)
        self._folder.check_fits(request.draws)
        check_size(request.draws.total * (len(BASELINES) + 2))

        drawn = [draw(seed, request.draws.version) for seed in request.draws.seeds]
        self._draws = {each.scenario["name"]: each for each in drawn}
        self._documents = {
            each.seed: each.scenario | {"systems": systems_of(each.scenario, request.entrant)} for each in drawn
        }
        self._points: list[Point] = []
        with stuck.watching():
            for document in self._documents.values():
                points = expand(document, Path.cwd(), {})
                check_none_failed(points)
                self._points += points
            self._launch = Launch(Study("arena", self._points), self._in_simulator, self._folder.simulated, [])

    def dry_run(self, say: Say) -> None:
        """Writes the draws' scenario files, and runs none of them."""
        self._launch.backend.close()
        self._write_draws()
        say(f"{len(self._points)} runs of {self._request.draws}")
        say(f"The draws are in {self._folder.scenario_file(0).parent}.")

    def carry_out(self, say: Say) -> Outcome:
        """Does the missing runs, and writes the report."""
        request = self._request
        if request.confirm:
            # A missing kernel is better found before the simulated runs than after them.
            with contextlib.closing(choose_backend("mininet", self._on_virtual_clock)) as backend:
                backend.check_machine([])
        self._write_draws()
        scores = self._scores_of(self._launch, say)
        shown = [tables.leads_table(scores, self._entrant), tables.systems_table(scores)]
        failure = self._failure(scores, _IN_SIMULATOR)
        if request.confirm:
            real = self._confirmed(scores, say)
            shown.append(tables.confirmation_table(scores, real, self._entrant))
            failure = failure or self._failure(real, _ON_VIRTUAL_CLOCK)

        commands = {seed: self._command_of(seed, _IN_SIMULATOR) for seed in self._documents}
        more = [tables.worst_table(scores, self._entrant, commands), tables.room_table(scores, self._entrant)]
        write_report(request.out, request.draws, scores, self._entrant, [*shown, *more], shlex.join(request.command))
        return Outcome(shown, [*findings(scores, self._entrant), *seed_cautions(request.draws.seeds)], failure)

    def _write_draws(self) -> None:
        entrant = self._request.entrant
        facts = {"entrant": entrant.name, "systems": {**BASELINES, entrant.name: entrant.keys}}
        self._folder.write_draws(self._request.draws, self._documents, facts)

    def _scores_of(self, launch: Launch, say: Say) -> Scores:
        with launch.carried_out(say), collecting_rarely():
            return scores_of(load_results(launch.folder.path), self._draws)

    def _confirmed(self, scores: Scores, say: Say) -> Scores:
        """Runs the first draws on the virtual clock: the entrant, no prefetching, and the best other baseline."""
        others = [name for name in tables.rivals_of(scores, self._entrant) if name != NONE]
        strongest = min(others, key=lambda name: scores.leads(self._entrant, name).mean())
        count = self._request.confirm
        points = self._points_of(self._request.draws.seeds[:count], {NONE, strongest, self._entrant})
        launch = Launch(Study("confirmation", points), self._on_virtual_clock, self._folder.confirmed(count), [])
        return self._scores_of(launch, say)

    def _points_of(self, seeds: Collection[int], systems: Collection[str]) -> list[Point]:
        return [each for each in self._points if each.scenario.seed in seeds and each.swept["system"] in systems]

    def _command_of(self, seed: int, flags: Sequence[str]) -> str:
        return shlex.join(["testbed", "run", str(self._folder.scenario_file(seed)), *flags])

    def _failure(self, scores: Scores, flags: Sequence[str]) -> RunError | None:
        """Returns the error for the runs that failed, if any did. `flags` say where `testbed run` is to repeat one."""
        failed = [row for row in scores.runs.to_dict("records") if row["failure"]]
        if not failed:
            return None
        first = failed[0]
        return RunError(
            f"{len(failed)} of {len(scores.runs)} runs failed; "
            f"the first is {first['system']} in draw {first['draw']}: {first['failure']}\n"
            f"To look into it: {self._command_of(first['draw'], flags)} --debug"
        )
