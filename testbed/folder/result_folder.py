"""A result folder on disk: study.json says what it is for, and runs/<id>/ holds each finished run.

A run is written under .work/ and moved into runs/ whole, so runs/ never holds part of one.

classes/ has copies of the classes that `testbed.run` was given. old-runs/ has the runs that were set aside, each
version with a copy of its study.json. Under sudo, the folder is handed back to the user who called it.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, RunError
from testbed.folder import ownership
from testbed.folder.differences import added_value, dropped_value
from testbed.folder.earlier_defaults import DEFAULTS, comparable_settings, has_earlier_defaults, is_same_experiment
from testbed.folder.resolved import settings_of
from testbed.folder.run_record import FORMAT, RUN, RunRecord, clock_name, read_versioned

STUDY = "study.json"
RUNS = "runs"
WORK = ".work"
OLD_RUNS = "old-runs"
UNNAMED_DIFFERENCE = "its sweep, the keys that it states, or the content of a file differs"
"""What a refusal says if the runs that the folder holds do not show what has changed."""
_MIN_FREE_BYTES = 2_000_000
"""With less free space than this, no run is started. The figure is our choice."""
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)

StudyRecord = dict[str, Any]
"""The content of study.json."""
Scenarios = Sequence[Mapping[str, Any]]
"""A study's resolved scenarios."""


def new_study_record(**values: Any) -> StudyRecord:
    """Returns a study.json with these keys, and with the versions of its format and of the defaults."""
    return {"format": FORMAT, "defaults": DEFAULTS, **values}


def write_whole(path: Path, content: str | bytes, durable: bool = False) -> None:
    """Writes a file so that it has its old content or the new, and never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def disk_full(folder: Path) -> RunError:
    return RunError(f"no space is left on the disk of {folder}. Finished runs are kept: make room, and run this again")


@contextlib.contextmanager
def writing(folder: Path, is_ours: bool = False) -> Iterator[None]:
    """Makes a folder to write in, explains errors of the disk, and in the end gives it to the user who called sudo.

    A folder that `is_ours` is treated as a result folder, although it has no study.json.
    """
    folder = folder.absolute()
    made = [each for each in folder.parents if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise disk_full(folder) from None
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    # All that is in a result folder is ours to give away. In any other folder, only what we add to it is.
    not_ours = set(folder.iterdir())
    if is_ours or (folder / STUDY).exists():
        not_ours.clear()
    try:
        hand_back(*made, folder / STUDY if not_ours else folder)
        yield
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise disk_full(folder) from None
        raise RunError(f"{error.filename or folder}: {error.strerror or error}") from None
    finally:
        if folder.is_dir():
            for entry in set(folder.iterdir()) - not_ours:
                hand_back(entry)
                if not entry.is_symlink():
                    hand_back(*entry.rglob("*"))


@contextlib.contextmanager
def writing_report(folder: Path, sources: Iterable[Path]) -> Iterator[None]:
    """As `writing`, for a report on these result folders. It may go into the one result folder that it is about."""
    is_in_place = {each.resolve() for each in sources} == {folder.resolve()}
    if not is_in_place:
        if (folder / STUDY).exists():
            raise InputError(f"{folder} holds results of its own; choose another folder")
        ownership.require_fit_for_report(folder)
    with writing(folder):
        if not is_in_place:
            ownership.mark_as_report(folder)
        yield


def hand_back(*paths: Path) -> None:
    """Under sudo, gives these files of root's to the user who called it."""
    user = os.environ.get("SUDO_UID", "")
    group = os.environ.get("SUDO_GID", "")
    if user.isdigit() and sys.platform != "win32" and os.geteuid() == 0:
        group_id = int(group) if group.isdigit() else -1
        for path in paths:
            with contextlib.suppress(OSError):
                status = path.lstat()
                # A file that has a second hard link may be one of the system's.
                if status.st_uid == 0 and (path.is_dir() or status.st_nlink == 1):
                    os.chown(path, int(user), group_id, follow_symlinks=False)


def _clock_of(study: StudyRecord) -> str:
    return clock_name(study.get("clock"), study["backend"])


class ResultFolder:
    """Reads and writes one result folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def study(self) -> StudyRecord:
        """Reads study.json."""
        if not (self.path / STUDY).is_file():
            raise InputError(f"{self.path} is not a result folder: it has no {STUDY}")
        study = read_versioned(self.path / STUDY)
        if not study.keys() >= {"name", "backend", "points"}:
            raise InputError(f"{self.path / STUDY} is damaged, or is not one of ours")
        return study

    def write_study(self, study: StudyRecord) -> None:
        """Writes study.json. The caller must have claimed the folder."""
        write_whole(self.path / STUDY, json.dumps(study, indent=1), durable=True)
        hand_back(self.path / STUDY)

    def run_folders(self) -> list[Path]:
        """Returns the folders of the finished runs."""
        return sorted(each.parent for each in self.path.glob(f"{RUNS}/*/{RUN}"))

    def records(self) -> dict[str, RunRecord]:
        """Reads the records of all finished runs, and returns them by the names of their folders."""
        return self._held_records()

    def _held_records(self) -> dict[str, RunRecord]:
        """Reads the records as they are on the disk, whichever of them a subclass counts as its study's."""
        return {folder.name: RunRecord.read(folder) for folder in self.run_folders()}

    def has_valid_run(self, run_id: str) -> bool:
        folder = self.path / RUNS / run_id
        return (folder / RUN).exists() and RunRecord.read(folder).valid

    def check_ours(self) -> None:
        """Refuses a folder that is neither new, nor empty, nor a result folder."""
        if (self.path / STUDY).exists():
            self.study()
        else:
            ownership.require_empty(self.path)

    def check_fits(self, study: StudyRecord, scenarios: Scenarios) -> None:
        """Refuses a folder that holds anything but this very study, whose resolved `scenarios` are given."""
        self.check_ours()
        if not (self.path / STUDY).exists():
            return
        held = self.study()
        if not self.run_folders():
            return
        if held["backend"] != study["backend"]:
            raise InputError(f"{self.path} holds runs on the {held['backend']} backend; choose another --out")
        if _clock_of(held) != _clock_of(study):
            raise InputError(
                f"{self.path} holds runs on the {_clock_of(held)} clock; keep to that, or choose another --out"
            )
        if not self._can_resume(study, scenarios):
            raise InputError(
                f"{self.path} holds results of a different scenario: {self._difference(scenarios)}. "
                "Undo that change to resume, or choose another --out"
            )
        if study["speed"] not in (None, held["speed"]):
            held_speed = f"--speed {held['speed']:g}" if held["speed"] else "the default speed"
            if any(record.valid for record in self._held_records().values()):
                raise InputError(f"{self.path} holds runs at {held_speed}; keep to that, or choose another --out")

    def _can_resume(self, study: StudyRecord, scenarios: Scenarios) -> bool:
        """Tells whether the folder's experiment is that of this study."""
        return set(self.study()["points"]) == set(study["points"]) or self._holds_earlier_form_of(scenarios)

    def _difference(self, scenarios: Scenarios) -> str:
        """Says how these scenarios differ from those of the folder's runs."""
        stored = {record.point: record.scenario for record in self._held_records().values()}.values()
        if has_earlier_defaults(self.study()):
            held, given = comparable_settings(stored, scenarios)
        else:
            held = [settings_of(each) for each in stored]
            given = [settings_of(each) for each in scenarios]
        return dropped_value(held, given) or added_value(held, given) or UNNAMED_DIFFERENCE

    def _holds_earlier_form_of(self, scenarios: Scenarios) -> bool:
        """Tells whether the folder's runs are of these scenarios, as they were before the defaults moved."""
        if not has_earlier_defaults(self.study()):
            return False
        earlier = [record.scenario for record in self._held_records().values()]
        return is_same_experiment(earlier, scenarios)

    @contextlib.contextmanager
    def claimed(self, study: StudyRecord, scenarios: Scenarios = (), outdated: Iterable[str] = ()) -> Iterator[None]:
        """Makes the folder this study's alone for a while. The `outdated` runs are set aside first."""
        self.check_ours()
        with self._locked():
            self.check_fits(study, scenarios)
            for run_id in outdated:
                self._set_aside(run_id)
            shutil.rmtree(self.path / WORK, ignore_errors=True)
            self.write_study(study)
            for name in WORK, RUNS:
                (self.path / name).mkdir(exist_ok=True)
            hand_back(*(self.path / name for name in (ownership.LOCK, WORK, RUNS)))
            try:
                yield
            finally:
                shutil.rmtree(self.path / WORK, ignore_errors=True)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        # Imported here to spare start-up time: most users of this module take no lock.
        import filelock

        try:
            lock = filelock.FileLock(self.path / ownership.LOCK).acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another testbed is writing to {self.path}") from None
        with lock:
            yield

    def set_aside(self, run_ids: Iterable[str]) -> None:
        """Moves these runs to old-runs/, in a folder that is not claimed."""
        with self._locked():
            for run_id in run_ids:
                self._set_aside(run_id)

    def _set_aside(self, run_id: str) -> None:
        """Moves a run to where no report reads it, beside a copy of its study.json. Nothing is ever replaced there."""
        digest = RunRecord.read(self.path / RUNS / run_id).code_digest
        version = re.sub(r"\W", "", str(digest or "undated"))
        old = self.path / OLD_RUNS / version
        copies = 1
        while (old / run_id).exists():
            copies += 1
            old = self.path / OLD_RUNS / f"{version}-{copies}"
        old.mkdir(parents=True, exist_ok=True)
        if not (old / STUDY).exists():
            shutil.copyfile(self.path / STUDY, old / STUDY)
        hand_back(old.parent, old, old / STUDY)
        (self.path / RUNS / run_id).rename(old / run_id)

    def check_room(self) -> None:
        """Raises if the disk is all but full."""
        if shutil.disk_usage(self.path).free < _MIN_FREE_BYTES:
            raise disk_full(self.path)

    def begin(self, run_id: str) -> Path:
        """Returns an empty working folder for a run."""
        self.check_room()
        work = self.path / WORK / run_id
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        return work

    def finish(self, work: Path, record: RunRecord, durable: bool) -> None:
        """Adds its run.json to a run's working folder, and moves that into runs/.

        A `durable` run is flushed to the disk first, so that it survives a power cut.
        """
        record.write(work, indented=durable)
        files = list(work.iterdir())
        if durable:
            for path in files:
                with path.open("rb") as file:
                    os.fsync(file.fileno())
        hand_back(work, *files)
        final = self.path / RUNS / work.name
        if final.exists():
            final.rename(work.with_name(work.name + ".replaced"))
        work.rename(final)
