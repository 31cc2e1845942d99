"""A result folder on disk: study.json says what it is for, and runs/<id>/ holds each finished run.

A run is written under .work/ and moved into runs/ whole, so runs/ never holds part of one.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, RunError
from testbed.folder import ownership
from testbed.folder.earlier_defaults import has_earlier_defaults, is_same_experiment

FORMAT = 1
STUDY, RUN, RUNS, WORK = "study.json", "run.json", "runs", ".work"
OLD_RUNS = "old-runs"
_PAST_DEADLINE = "had not finished at the deadline"
_NEEDED_BYTES = 2_000_000

Record = dict[str, Any]


def write_whole(path: Path, content: str | bytes, durable: bool = False) -> None:
    """The file has its old content or the new, never a part."""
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


def read_record(path: Path) -> Record:
    try:
        record: Record = json.loads(path.read_bytes())
        version = record["format"]
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} is damaged, or is not one of ours") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads {FORMAT}; use a later release")
    return record


def clock_of(record: Record) -> str:
    """Of a study or a run. One that names none is from a release that had no virtual clock."""
    return str(record.get("clock") or ("simulated" if record["backend"] == "sim" else "real"))


def missed_deadline(record: Record) -> bool:
    return _PAST_DEADLINE in record["reason"]


def disk_full(folder: Path) -> RunError:
    return RunError(f"no space is left on the disk of {folder}. Finished runs are kept: make room, and run this again")


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Makes the folder, words its errors, and in the end gives it to the user who called sudo."""
    folder = folder.absolute()
    made = [each for each in folder.parents if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise disk_full(folder) from None
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    before = {each for each in folder.iterdir() if not (folder / STUDY).exists()}
    try:
        hand_back(*made, folder if not before else folder / STUDY)
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise disk_full(folder) from None
        raise RunError(f"{error.filename or folder}: {error.strerror or error}") from None
    finally:
        for each in set(folder.iterdir()) - before if folder.is_dir() else ():
            hand_back(each, *(each.rglob("*") if not each.is_symlink() else ()))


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
    uid, gid = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if uid.isdigit() and sys.platform != "win32" and os.geteuid() == 0:
        for path in paths:
            with contextlib.suppress(OSError):
                status = path.lstat()
                if status.st_uid == 0 and (path.is_dir() or status.st_nlink == 1):
                    os.chown(path, int(uid), int(gid) if gid.isdigit() else -1, follow_symlinks=False)


class ResultFolder:
    """Reads and writes one result folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def study(self) -> Record:
        if not (self.path / STUDY).is_file():
            raise InputError(f"{self.path} is not a result folder: it has no {STUDY}")
        study = read_record(self.path / STUDY)
        if not study.keys() >= {"name", "backend", "points"}:
            raise InputError(f"{self.path / STUDY} is damaged, or is not one of ours")
        return study

    def run_folders(self) -> list[Path]:
        return sorted(each.parent for each in self.path.glob(f"{RUNS}/*/{RUN}"))

    def record(self, run_id: str) -> Record | None:
        path = self.path / RUNS / run_id / RUN
        return read_record(path) if path.exists() else None

    def check_ours(self) -> None:
        """Refuses a folder that is neither new, nor empty, nor a result folder."""
        if (self.path / STUDY).exists():
            self.study()
        else:
            ownership.require_empty(self.path)

    def check_fits(self, study: Record, scenarios: Sequence[Record]) -> None:
        """Refuses a folder that holds anything but this very study, whose resolved `scenarios` are given."""
        self.check_ours()
        if not (self.path / STUDY).exists():
            return
        held = self.study()
        if not self.run_folders():
            return
        if held["backend"] != study["backend"]:
            raise InputError(f"{self.path} holds runs on the {held['backend']} backend; choose another --out")
        if clock_of(held) != clock_of(study):
            raise InputError(
                f"{self.path} holds runs on the {clock_of(held)} clock; keep to that, or choose another --out"
            )
        if set(held["points"]) != set(study["points"]) and not self._holds_earlier_form_of(scenarios):
            raise InputError(
                f"{self.path} holds results of a different scenario ({held['name']!r}: its settings, sweep, seed, "
                "or the content of a trace or plug-in differ); choose another --out"
            )
        if study["speed"] not in (None, held["speed"]):
            held_speed = f"--speed {held['speed']:g}" if held["speed"] else "the default speed"
            if any((self.record(each.name) or {}).get("valid") for each in self.run_folders()):
                raise InputError(f"{self.path} holds runs at {held_speed}; keep to that, or choose another --out")

    def _holds_earlier_form_of(self, scenarios: Sequence[Record]) -> bool:
        if not has_earlier_defaults(self.study()):
            return False
        earlier = (read_record(each / RUN)["scenario"] for each in self.run_folders())
        return is_same_experiment(earlier, scenarios)

    @contextlib.contextmanager
    def claimed(self, study: Record, scenarios: Sequence[Record] = (), outdated: Iterable[str] = ()) -> Iterator[None]:
        """Makes the folder this study's alone for a while. The `outdated` runs are set aside first."""
        self.check_ours()
        with (self.path / ownership.LOCK).open("w") as lock:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except (BlockingIOError, PermissionError):
                    raise InputError(f"another testbed is writing to {self.path}") from None
            self.check_fits(study, scenarios)
            for run_id in outdated:
                self._set_aside(run_id)
            shutil.rmtree(self.path / WORK, ignore_errors=True)
            write_whole(self.path / STUDY, json.dumps(study, indent=1), durable=True)
            for name in WORK, RUNS:
                (self.path / name).mkdir(exist_ok=True)
            hand_back(*(self.path / name for name in (ownership.LOCK, STUDY, WORK, RUNS)))
            try:
                yield
            finally:
                shutil.rmtree(self.path / WORK, ignore_errors=True)

    def _set_aside(self, run_id: str) -> None:
        """Moves a run to where no report reads it, beside a copy of its study.json. Nothing is ever replaced there."""
        version = re.sub(r"\W", "", str((self.record(run_id) or {}).get("code_digest", "undated")))
        folders = (self.path / OLD_RUNS / f"{version}{f'-{n}' if n > 1 else ''}" for n in count(1))
        old = next(each for each in folders if not (each / run_id).exists())
        old.mkdir(parents=True, exist_ok=True)
        if not (old / STUDY).exists():
            shutil.copyfile(self.path / STUDY, old / STUDY)
        hand_back(old.parent, old, old / STUDY)
        (self.path / RUNS / run_id).rename(old / run_id)

    def check_room(self) -> None:
        if shutil.disk_usage(self.path).free < _NEEDED_BYTES:
            raise disk_full(self.path)

    def begin(self, run_id: str) -> Path:
        self.check_room()
        work = self.path / WORK / run_id
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        return work

    def finish(self, work: Path, record: Record, durable: bool) -> None:
        (work / RUN).write_text(json.dumps({"format": FORMAT, **record}, indent=1 if durable else None))
        files = list(work.iterdir())
        for path in files if durable else ():
            with path.open("rb") as file:
                os.fsync(file.fileno())
        hand_back(work, *files)
        final = self.path / RUNS / work.name
        if final.exists():
            final.rename(work.with_name(work.name + ".replaced"))
        work.rename(final)
