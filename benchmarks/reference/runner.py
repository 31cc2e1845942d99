"""Decides which parts need measuring, measures them, and keeps what each found."""

import inspect
import os
import shutil
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.measuring import workspace
from benchmarks.reference import records
from benchmarks.reference.job import Job, MissingFile, Part
from benchmarks.reference.records import Record, record_in
from benchmarks.reference.sittings import sitting, spent_in
from dashcore.digests import code_digest, digest_of_json


@dataclass(frozen=True)
class Runner:
    """The parts, and the folders and public files with which they are measured."""

    parts: Mapping[str, Part]
    work: Path
    """It has a lasting folder for each part's runs."""
    kept: Path
    files: dict[str, Path | None]

    def _code(self, name: str) -> str:
        return records.digest_of_code(Path(inspect.getfile(self.parts[name])))

    def _inputs(self) -> dict[str, str]:
        return {option: records.digest_of_input(path) for option, path in self.files.items() if path}

    def is_current(self, name: str) -> bool:
        """Tells whether a part was measured with this code, and with no other public files than those given."""
        record = record_in(self.kept / name)
        if record is None or record.code != self._code(name):
            return False
        given = self._inputs()
        return all(given.get(option, digest) == digest for option, digest in record.files.items())

    def plan(self, names: Sequence[str]) -> str:
        """Returns a line for each part with its state and what it took when it was last measured, and their sum."""
        lines = [f"{'part':18}{'minutes':>8}  state"]
        total = 0.0
        for name in names:
            record = record_in(self.kept / name)
            minutes = record.expected_minutes if record else None
            spent = spent_in(self.work / name)
            if self.is_current(name):
                state = "current"
            elif spent and spent.code == code_digest():
                state = f"begun, with {spent.wall_s / 60:.1f} minutes spent"
                total += max((minutes or 0) - spent.wall_s / 60, 0)
            else:
                state = f"measured with other code or files, at {record.commit}" if record else "not measured"
                total += minutes or 0
            expected = "unknown" if minutes is None else f"{minutes:.1f}"
            lines.append(f"{name:18}{expected:>8}  {state}")
        lines.append(f"Those that are not current are expected to take {total:.0f} minutes, as far as that is known.")
        return "\n".join(lines)

    def _call(self, name: str, job: Job) -> None:
        """Calls a part, and puts the tables that it returns with its other files."""
        for table_name, text in self.parts[name](job).items():
            (job.kept / f"{table_name}.md").write_text(text)

    def try_out(self, name: str, options: Sequence[str]) -> None:
        """Calls a part with further options and prints its tables. Neither its runs nor its results are kept."""
        with workspace() as work, workspace() as kept:
            self._call(name, Job(work, kept, self.files, options))
            for path in sorted([*kept.glob("*.md"), *kept.glob("*.csv")]):
                print(f"\n{name}/{path.name}\n{path.read_text()}", flush=True)

    def measure(self, name: str) -> None:
        """Does what is missing of a part. Only once that has succeeded is the part's kept folder replaced."""
        code = self._code(name)
        commit = records.this_commit()
        inputs = self._inputs()
        with workspace() as kept:
            job = Job(self.work / name, kept, self.files)
            with sitting(job.work, code_digest(), digest_of_json([code, inputs])) as spent:
                self._call(name, job)
            record = Record(
                commit=commit,
                date=datetime.now(UTC).date().isoformat(),
                machine=records.this_machine(),
                wall_minutes=round(spent.wall_s / 60, 1) if spent.is_whole else None,
                processor_minutes=round(spent.processor_s / 60, 1) if spent.is_whole else None,
                cores_used=len(os.sched_getaffinity(0)),
                code=code,
                files={option: inputs[option] for option in sorted(job.used_files)},
            )
            shutil.rmtree(self.kept / name, ignore_errors=True)
            shutil.copytree(kept, self.kept / name)
            # A temporary folder is its owner's alone, and the copy took that from it.
            shutil.copymode(self.kept, self.kept / name)
            record.write(self.kept / name)

    def measure_each(self, names: Sequence[str], force: bool = False) -> list[str]:
        """Measures the parts that are not current, whatever becomes of the others. Returns a line for each failure."""
        failures = []
        for name in names:
            if self.is_current(name) and not force:
                continue
            print(f"Measuring {name} in {self.work / name}", flush=True)
            try:
                self.measure(name)
            except MissingFile as option:
                failures.append(f"{name} needs {option}")
            except (Exception, SystemExit) as error:
                traceback.print_exc()
                failures.append(f"{name} failed: {error}")
        return failures
