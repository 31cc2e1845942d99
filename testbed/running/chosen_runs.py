"""Carries out chosen runs of a study, in one batch or in many, on a backend that stays open between the batches.

`Launch` does all of a study's runs, once. Tuning and confirmation need only some repeats of each point, and tuning
has many small batches, for which starting the workers again would take longer than the runs.
"""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from testbed.backends import Backend
from testbed.folder.result_folder import ResultFolder, Scenarios, StudyRecord, writing
from testbed.running import harness, pacing
from testbed.running.provenance import Provenance
from testbed.study import Study


class _InnerFolder(ResultFolder):
    """A folder whose place the testbed chose. It follows its study through any change, as a user can name no other."""

    def _can_resume(self, study: StudyRecord, scenarios: Scenarios) -> bool:
        return True


class ChosenRuns:
    """Some repeats of each of a study's points, and the result folder that is to hold them."""

    def __init__(
        self,
        study: Study,
        repeats: Collection[int],
        backend: Backend,
        options: pacing.Options,
        out: Path,
        study_keys: Mapping[str, Any] | None = None,
    ) -> None:
        """The caller closes the `backend`. `study_keys` overrule what study.json would say."""
        self._study = study
        self._backend = backend
        self._options = options
        self._folder = _InnerFolder(out)
        self.total = len(study.points) * len(repeats)
        self._record: StudyRecord = harness.study_record(study, backend, options, [])
        self._record |= {"runs": self.total, **(study_keys or {})}
        self._scenarios = [point.resolved for point in study.points]
        self._folder.check_fits(self._record, self._scenarios)

        provenance = Provenance({point.fingerprint: point.resolved for point in study.points})
        points = {point.fingerprint for point in study.points}
        known = set(self._record["points"])
        self._outdated = []
        for run_id, record in self._folder.records().items():
            if record.point not in known or (record.point in points and provenance.change_since(record)):
                self._outdated.append(run_id)
        planned = pacing.plan(study, backend, options, self._folder, self._outdated)
        self.attempts = [attempt for attempt in planned if attempt.run.repeat in repeats]
        """The runs that the folder lacks."""

    def carry_out(self, advance: Callable[[float], None], say: Callable[[str], None]) -> None:
        """Does the missing runs. `advance` is told how many of them are done."""
        with writing(self._folder.path), self._folder.claimed(self._record, self._scenarios, self._outdated):
            runner = harness.Harness(self._study, self._backend, self._options, self._folder)
            runner.carry_out(self.attempts, advance, say)
