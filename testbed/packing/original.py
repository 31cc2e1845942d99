"""A result folder together with the study that made it, once it is certain that all its inputs are as they were."""

import contextlib
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from dashcore.digests import digest_of
from dashcore.errors import InputError
from dashcore.plugins.names import plugin_file
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.ownership import CALL
from testbed.folder.resolved import differing_keys, settings_of
from testbed.folder.result_folder import STUDY, ResultFolder
from testbed.folder.run_record import RunRecord
from testbed.packing.command import Command, command_of
from testbed.planning.sweeping.runs import runs_of
from testbed.running.inputs import named_paths
from testbed.running.provenance import INPUTS, STARTED_IN, inputs_of, plugins_of
from testbed.study import Study

CONFIRMATION = "confirmation"
"""The folder in a study's that has a result folder for each clock of `testbed confirm`."""
_SEARCH = "search.json"
"""The file that marks the folder of a `testbed tune`."""
_MAX_NAMED = 5
"""How many files a message lists."""


@dataclass(frozen=True)
class Original:
    """What is to be packed."""

    folder: ResultFolder
    records: dict[str, RunRecord]
    command: Command
    """It gives just these runs: it has their number of repeats, and no `--until`."""
    started_in: Path
    study: Study


def original_of(path: Path) -> Original:
    """Reads a result folder, and refuses one that its command would not make again."""
    _refuse_other_commands(path.resolve())
    folder = ResultFolder(path.absolute())
    if has_earlier_defaults(folder.study()):
        raise InputError(f"an earlier release made {path}, with other defaults; run it again, and pack that folder")
    records = folder.records()
    if not records:
        raise InputError(f"{path} holds no finished run")
    command = command_of(folder).without("--until")
    _check_files(records.values())

    errors = []
    for start in _possible_starts(folder, records.values()):
        with contextlib.chdir(start):
            try:
                study = command.study()
                _check_study(study, command, records.values())
            except InputError as error:
                errors.append(error)
                continue
            if {(run.point.fingerprint, run.repeat) for run in runs_of(study.points)} != _runs_in(records.values()):
                command = command.with_flag("--repeats", str(_common_repeats(folder, study, records.values())))
                study = command.study()
        return Original(folder, records, command, start, study)
    raise errors[0]


def _refuse_other_commands(path: Path) -> None:
    """Refuses a folder of `testbed tune` or `testbed confirm`, or one inside it. They record no command."""
    if (path / CALL).is_file() or ((path / STUDY).is_file() and ResultFolder(path).study().get("command")):
        return
    for folder in [path, *path.parents[:2]]:
        if (folder / _SEARCH).is_file():
            raise InputError(
                f"'testbed tune' made {folder}, and a search cannot be packed, since it does not record its command. "
                "Write the values of its best.json into the scenario, run that with 'testbed run', and pack that "
                "folder. Send best.json, which has the held-out result, with trials.csv and your tune command beside it"
            )
        if folder.name == CONFIRMATION and (folder.parent / STUDY).is_file():
            raise InputError(
                f"'testbed confirm' made {path}, which is packed with its study: "
                f"testbed pack {shlex.quote(str(folder.parent))}"
            )


def _possible_starts(folder: ResultFolder, records: Iterable[RunRecord]) -> Iterator[Path]:
    """Yields the folders in which the command may have been given. Not every run states it."""
    stated = [Path(record.other[STARTED_IN]) for record in records if STARTED_IN in record.other]
    yield from filter(Path.is_dir, dict.fromkeys([*stated, Path.cwd(), *folder.path.parents]))


def _refuse(what: object, how: str) -> NoReturn:
    raise InputError(
        f"{what} {how} since the runs, so an artifact would not give their results. Put it back as it was, "
        "or run the study again"
    )


def _check_files(records: Iterable[RunRecord]) -> None:
    """Refuses if a file of the runs has gone, or if a plug-in or a file that it read has changed."""
    seen = set()
    for record in records:
        digests = record.code["files"] if record.code else {}
        for path, digest in digests.items():
            if digest_of(path) != digest:
                _refuse(path, "has changed" if Path(path).exists() else "has gone")
        if record.point not in seen:
            seen.add(record.point)
            for file in [*(path for _, path in named_paths(record.scenario)), *map(Path, record.other.get(INPUTS, ()))]:
                if not file.exists():
                    _refuse(file, "has gone")


def _named_files(record: RunRecord) -> list[Path]:
    plugins = [plugin_file(plugin.text) for plugin in plugins_of(record.scenario)]
    return [*(path for _, path in named_paths(record.scenario)), *(file for file in plugins if file and file.exists())]


def _check_study(study: Study, command: Command, records: Iterable[RunRecord]) -> None:
    """Refuses a study that is not the one of these runs, and names the file that makes the difference."""
    points = {point.fingerprint: point for point in study.points}
    versions = {(record.point, str(record.other.get(INPUTS))): record for record in records}
    for record in versions.values():
        today = inputs_of(record.scenario)
        for path, digest in record.other.get(INPUTS, {}).items():
            if today.get(path) != digest:
                _refuse(path, "has changed")
    for record in versions.values():
        nearest = points.get(record.point)
        if nearest is None:
            nearest = min(study.points, key=lambda point: len(differing_keys([point.resolved, record.scenario])))
        # A key that a later release added is not in the record.
        stated = settings_of(record.scenario)
        today_settings = settings_of(nearest.resolved)
        keys = [key for key in stated if stated[key] != today_settings.get(key)]
        if record.point not in points:
            keys = keys or differing_keys([nearest.resolved, record.scenario])
        if keys:
            _refuse(f"{command.source}, or what its key {keys[0]} names,", "has changed")
        if record.point not in points:
            suspects = sorted(_named_files(record), key=lambda file: file.stat().st_mtime, reverse=True)
            _refuse(" or ".join(map(str, [*suspects[:_MAX_NAMED], command.source])), "has changed")


def _runs_in(records: Iterable[RunRecord]) -> set[tuple[str, int]]:
    return {(record.point, record.repeat) for record in records}


def _common_repeats(folder: ResultFolder, study: Study, records: Iterable[RunRecord]) -> int:
    """Returns the number of repeats that every point has, as after an `--until`, and refuses a folder with gaps."""
    runs = _runs_in(records)
    if {point.fingerprint for point in study.points} != set(folder.study()["points"]):
        _refuse(f"the sweep of {study.name}, or a folder of traces that it names,", "has changed")
    repeats = max(repeat for _, repeat in runs)
    if len(runs) != repeats * len(study.points):
        raise InputError(f"{folder.path} lacks some of its runs; give its command again to finish them, and then pack")
    return repeats
