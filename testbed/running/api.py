"""What `testbed.run` does."""

import contextlib
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, unknown
from dashcore.plugins import stuck
from testbed.analysis.own_metrics import Given, resolve
from testbed.analysis.results import Results, load_results
from testbed.folder.ownership import CLASSES
from testbed.folder.result_folder import ResultFolder, writing
from testbed.running.classes import ClassStore
from testbed.running.from_python import ScenarioLike, study_of
from testbed.running.launch import Choices, Launch

_LEAST = {"speed": 0.01, "jobs": 1, "retries": 0}


def _choices(flags: dict[str, Any]) -> Choices:
    known = [each.name for each in fields(Choices)]
    for name, value in flags.items():
        if name not in known:
            raise InputError(unknown("argument", name, [*known, "repeats", "seed", "set", "out", "metrics"]))
        if name in _LEAST and value is not None and not (isinstance(value, int | float) and value >= _LEAST[name]):
            raise InputError(f"{name} must be a number, {_LEAST[name]:g} or more, and not {value!r}")
    if isinstance(flags.get("pcap"), str):
        flags["pcap"] = [flags["pcap"]]
    return Choices(**flags)


def run_study(
    scenario: ScenarioLike,
    settings: Mapping[str, Any],
    own_settings: Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    metrics: Given,
    shown: bool,
    flags: dict[str, Any],
) -> Results:
    choices, functions = _choices(flags), list(resolve(metrics).values())
    folder = Path(tempfile.mkdtemp(prefix="testbed-") if out is None else out).expanduser()
    ResultFolder(folder).check_ours()
    with contextlib.ExitStack() as stack:
        forget = stack.enter_context(contextlib.ExitStack())
        if out is None:
            forget.callback(shutil.rmtree, folder, ignore_errors=True)
        classes = stack.enter_context(contextlib.closing(ClassStore(folder / CLASSES)))
        with writing(folder), stuck.watching():
            study = study_of(
                scenario, {**settings, **own_settings} if isinstance(settings, Mapping) else settings, classes
            )
            launch = Launch(study, choices, folder, [])
        say = partial(print, file=sys.stderr)
        with launch.carried_out(say, shown, kept=out is not None):
            results = load_results(folder, functions)
            if out is not None:
                results.report(folder)
        weakref.finalize(results, forget.pop_all().close)
    for caution in results.cautions if shown else ():
        say(caution)
    if reasons := [run["reason"] for run in results.runs.values() if not run["valid"]]:
        error = launch.failure(reasons)
        error.results = results
        raise error
    return results
