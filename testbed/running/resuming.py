"""Resuming a result folder whose named systems have changed, while the rest of its scenario has not.

A system that was added is simply missing its runs. One that was renamed keeps its runs, under the new name. One that
was edited or removed has its runs set aside. One that was only not picked this time stays as it is, and in the report.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from testbed.folder.result_folder import OLD_RUNS, RUNS, STUDY, ResultFolder, Scenarios, StudyRecord, write_whole
from testbed.folder.run_record import RUN, RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.fingerprint import DIGEST_LENGTH
from testbed.planning.sweeping.runs import Point, Run
from testbed.scenario.seeds import derive_seed
from testbed.study import Study

_COMMON = "without_systems"
"""The key of study.json that says what the study is apart from its systems."""


@dataclass
class _Fates:
    """What becomes of the runs that a folder holds. Each is under the name of its folder."""

    current: dict[str, RunRecord] = field(default_factory=dict)
    renamed: dict[str, RunRecord] = field(default_factory=dict)
    """With the records that they are to have."""
    not_picked: dict[str, RunRecord] = field(default_factory=dict)
    stale: dict[str, RunRecord] = field(default_factory=dict)
    new_names: dict[str, str] = field(default_factory=dict)
    """For each system that was renamed, by its former name."""


def _circumstances(swept: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in swept.items() if key != SYSTEM}


def _systems_of(records: Iterable[RunRecord]) -> str:
    return ", ".join(dict.fromkeys(str(record.swept.get(SYSTEM)) for record in records))


class ResumedFolder(ResultFolder):
    """A result folder as one study is to find it. Nothing on the disk changes until it is claimed."""

    def __init__(self, path: Path, study: Study) -> None:
        super().__init__(path)
        self._points = study.points
        self._picked = study.systems
        self._names = list(dict.fromkeys(name for each in study.points if each.system for name in each.system.among))

    @cached_property
    def _common(self) -> list[str]:
        """Has an entry for each combination of the sweep, which no change to a system alters."""
        commons = [point.common or point for point in self._points]
        return sorted({f"{each.digest}{derive_seed(each.swept):08x}" for each in commons})

    @cached_property
    def _fates(self) -> _Fates | None:
        """It is None unless the folder holds this very study, but for its systems."""
        if not self._picked or not (self.path / STUDY).exists() or self.study().get(_COMMON) != self._common:
            return None
        by_fingerprint = {point.fingerprint: point for point in self._points}
        by_digest: defaultdict[str, list[Point]] = defaultdict(list)
        for point in self._points:
            by_digest[point.digest].append(point)
        held = super().records()
        taken = set(held)
        fates = _Fates()
        for run_id, record in held.items():
            name = record.swept.get(SYSTEM)
            if record.point in by_fingerprint and record.id == run_id:
                fates.current[run_id] = record
            elif name in self._names and name not in self._picked:
                fates.not_picked[run_id] = record
            elif heir := _heir(record, by_digest[record.point[:DIGEST_LENGTH]], taken):
                taken.add(heir.id)
                fates.renamed[run_id] = _relabelled(record, heir)
                fates.new_names[str(name)] = heir.point.swept[SYSTEM]
            else:
                fates.stale[run_id] = record
        return fates

    def changes(self, verb: str) -> Iterator[str]:
        """Yields a sentence for each thing that happens to the folder's runs. `verb` is "are" or "would be"."""
        if not self._fates:
            return
        for former, name in self._fates.new_names.items():
            yield f"The runs of {former} {verb} kept under its new name, {name}."
        if self._fates.stale:
            names = _systems_of(self._fates.stale.values())
            yield f"Changed or removed: {names}. The old runs {verb} set aside in {self.path / OLD_RUNS}."
        if self._fates.not_picked:
            names = _systems_of(self._fates.not_picked.values())
            yield f"Not picked: {names}. The runs that the folder has {verb} kept, and in the report."

    def records(self) -> dict[str, RunRecord]:
        """Returns the records of the study's own runs, by the ids that they have once the folder is claimed."""
        if not self._fates:
            return super().records()
        return self._fates.current | {record.id: record for record in self._fates.renamed.values()}

    @cached_property
    def _new_ids(self) -> set[str]:
        return {record.id for record in self._fates.renamed.values()} if self._fates else set()

    def has_valid_run(self, run_id: str) -> bool:
        return run_id in self._new_ids or super().has_valid_run(run_id)

    def check_fits(self, study: StudyRecord, scenarios: Scenarios) -> None:
        if self._fates:
            study = study | {"points": self.study()["points"]}
        ResultFolder(self.path).check_fits(study, scenarios)

    @contextlib.contextmanager
    def claimed(self, study: StudyRecord, scenarios: Scenarios = (), outdated: Iterable[str] = ()) -> Iterator[None]:
        if self._fates:
            with self._locked():
                for run_id in self._fates.stale:
                    self._set_aside(run_id)
                for run_id, record in self._fates.renamed.items():
                    self._rename(run_id, record)
        with super().claimed(study, scenarios, outdated):
            yield

    def _rename(self, run_id: str, record: RunRecord) -> None:
        """Gives a run its new record, and then its new folder. If that is cut short, the next resume finishes it."""
        folder = self.path / RUNS / run_id
        write_whole(folder / RUN, json.dumps(record.as_dict()), durable=record.backend != "sim")
        folder.rename(folder.with_name(record.id))

    def write_study(self, study: StudyRecord) -> None:
        if self._picked:
            study = study | {_COMMON: self._common}
        if self._fates and self._fates.not_picked:
            study = self._with_runs(study, list(self._fates.not_picked.values()))
        super().write_study(study)

    def _with_runs(self, study: StudyRecord, kept: list[RunRecord]) -> StudyRecord:
        """Returns a study.json that also has these runs, with all systems in the order of the scenario."""
        swept_by_point = {point.fingerprint: point.swept for point in self._points}
        swept_by_point |= {record.point: record.swept for record in kept}
        places = {name: place for place, name in enumerate(self._names)}
        points = sorted(swept_by_point, key=lambda point: places.get(swept_by_point[point].get(SYSTEM, ""), -1))
        return study | {"points": points, "runs": study["runs"] + len(kept), "command": _of_all(study["command"])}


def _heir(record: RunRecord, alike: Iterable[Point], taken: set[str]) -> Run | None:
    """Returns the run that a valid stored one can stand for, among those of points with its content that lack theirs."""
    for point in alike:
        run = Run(point, record.repeat)
        is_same = all(record.swept.get(key) == value for key, value in _circumstances(point.swept).items())
        if record.valid and point.system and is_same and run.id not in taken:
            return run
    return None


def _relabelled(record: RunRecord, run: Run) -> RunRecord:
    point = run.point
    swept = record.swept | {SYSTEM: point.swept[SYSTEM]}
    return replace(record, id=run.id, point=point.fingerprint, swept=swept, other=record.other | point.recorded)


def _of_all(command: list[str]) -> list[str]:
    """Returns a command without its `--set system=...`."""
    for position, (flag, setting) in enumerate(pairwise(command)):
        if flag == "--set" and setting.partition("=")[0].strip().lower() == SYSTEM:
            return command[:position] + command[position + 2 :]
    return command
