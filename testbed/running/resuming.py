"""Resuming a result folder whose named systems or plug-ins have changed, while the rest of its scenario has not.

A system that was added is simply missing its runs. One that was renamed keeps its runs, under the new name. One that
was edited or removed has its runs set aside. One that was only not picked this time stays as it is, and in the report.

Wherever an edited plug-in is named, the runs that used it are set aside, and all others are kept.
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

from testbed.folder.differences import added_value
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.resolved import settings_of
from testbed.folder.result_folder import (
    OLD_RUNS,
    RUNS,
    STUDY,
    UNNAMED_DIFFERENCE,
    ResultFolder,
    Scenarios,
    StudyRecord,
    write_whole,
)
from testbed.folder.run_record import RUN, RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.fingerprint import DIGEST_LENGTH
from testbed.planning.sweeping.runs import SYSTEM_KEYS, Point, Run
from testbed.running import edits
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
    edited: dict[str, RunRecord] = field(default_factory=dict)
    """Those that used a plug-in which has been edited, and which no system names."""
    new_names: dict[str, str] = field(default_factory=dict)
    """For each system that was renamed, by its former name."""


def _circumstances(swept: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in swept.items() if key != SYSTEM}


def _is_under(record: RunRecord, point: Point) -> bool:
    """Tells whether a run has the swept values of a point, whatever their systems are."""
    return all(record.swept.get(key) == value for key, value in _circumstances(point.swept).items())


def _entry(point: Point) -> str:
    """Returns what study.json says of a point's combination of the sweep, which no change to a system alters."""
    common = point.common or point
    return f"{common.digest}{derive_seed(common.swept):08x}"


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
        return sorted({_entry(point) for point in self._points})

    @cached_property
    def _changed_points(self) -> list[Point]:
        """The points that the folder's study lacks for a reason other than their system."""
        held = self.study()
        if not self._picked:
            fingerprints = set(held["points"])
            return [point for point in self._points if point.fingerprint not in fingerprints]
        entries = set(held.get(_COMMON, ()))
        return [point for point in self._points if _entry(point) not in entries]

    def _is_comparable(self, record: RunRecord) -> bool:
        """Tells whether a run's settings should be among the study's, which those of a changed system need not be."""
        if SYSTEM not in record.swept:
            return True
        # The record of a system that could not start lacks what its plug-ins would have chosen.
        keys = self._picked.get(record.swept[SYSTEM])
        return record.valid and keys is not None and settings_of(keys) == settings_of(record.other.get(SYSTEM_KEYS, {}))

    @cached_property
    def _other_change(self) -> str | None:
        """Names a difference between the folder and the study that is neither in a system nor in a plug-in's code."""
        held = self.study()
        if bool(self._picked) != (_COMMON in held):
            return "only one of the two has [systems]"
        failed = {point.swept[SYSTEM] for point in self._points if point.failure}
        records = [each for each in self._held_records().values() if self._is_comparable(each)]
        records = [each for each in records if each.swept.get(SYSTEM) not in failed]
        if change := edits.change_beside_plugins(records, [point.resolved for point in self._points]):
            return change

        if self._picked:
            has_same_size = len(held[_COMMON]) == len(self._common)
        else:
            has_same_size = len(held["points"]) == len(self._points)
        changed = [(point.common or point).resolved for point in self._changed_points]
        if has_same_size and all(map(edits.plugin_files_in, changed)):
            return None
        systems = {record.swept.get(SYSTEM) for record in records}
        given = [settings_of(point.resolved) for point in self._points if point.swept.get(SYSTEM) in systems]
        return added_value([settings_of(each.scenario) for each in records], given) or UNNAMED_DIFFERENCE

    def _has_same_experiment(self) -> bool:
        """Tells whether the folder holds this very study, but for its systems and the code of its plug-ins."""
        if not (self.path / STUDY).exists():
            return False
        held = self.study()
        if self._picked and held.get(_COMMON) == self._common:
            return True
        return bool(self._changed_points) and not has_earlier_defaults(held) and not self._other_change

    @cached_property
    def _unchanged_points(self) -> list[Point]:
        """One point for each combination of the sweep that the folder's study has too."""
        changed = {point.fingerprint for point in self._changed_points}
        return list({_entry(point): point for point in self._points if point.fingerprint not in changed}.values())

    def _used_edited_plugin(self, record: RunRecord) -> bool:
        """Tells whether a run that is of none of the study's points belongs to a combination that has changed."""
        if not self._changed_points:
            return False
        if not self._picked:
            return True
        return not any(_is_under(record, point) for point in self._unchanged_points)

    @cached_property
    def _fates(self) -> _Fates | None:
        """It is None unless the folder holds this very study, but for its systems and plug-ins."""
        if not self._has_same_experiment():
            return None
        by_fingerprint = {point.fingerprint: point for point in self._points}
        by_digest: defaultdict[str, list[Point]] = defaultdict(list)
        for point in self._points:
            by_digest[point.digest].append(point)
        held = self._held_records()
        taken = set(held)
        fates = _Fates()
        for run_id, record in held.items():
            name = record.swept.get(SYSTEM)
            if record.point in by_fingerprint and record.id == run_id:
                fates.current[run_id] = record
            elif self._used_edited_plugin(record):
                fates.edited[run_id] = record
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
        if self._fates.edited:
            names = ", ".join(edits.edited(list(self._fates.edited.values())))
            yield f"Edited: {names}. The old runs {verb} set aside in {self.path / OLD_RUNS}."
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

    def _can_resume(self, study: StudyRecord, scenarios: Scenarios) -> bool:
        return self._fates is not None or super()._can_resume(study, scenarios)

    def _difference(self, scenarios: Scenarios) -> str:
        if has_earlier_defaults(self.study()):
            return super()._difference(scenarios)
        return self._other_change or super()._difference(scenarios)

    @contextlib.contextmanager
    def claimed(self, study: StudyRecord, scenarios: Scenarios = (), outdated: Iterable[str] = ()) -> Iterator[None]:
        if self._fates:
            with self._locked():
                for run_id in *self._fates.edited, *self._fates.stale:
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
    """Returns the run that a valid stored one can stand for, if a point with its content lacks that run."""
    for point in alike:
        run = Run(point, record.repeat)
        if record.valid and point.system and _is_under(record, point) and run.id not in taken:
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
