"""The body of `testbed.run`: it checks the arguments, carries out the runs, and loads their results."""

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
from testbed.running.from_python import ScenarioLike, Systems, study_of
from testbed.running.launch import Choices, Launch
from testbed.running.targets import DEFAULT_CAP, read_targets

_MINIMUMS = {"speed": 0.01, "jobs": 1, "retries": 0}


def _choices(flags: dict[str, Any]) -> Choices:
    """Checks the keyword arguments, as click checks the flags of the command line."""
    known = [each.name for each in fields(Choices)]
    for name, value in flags.items():
        if name not in known:
            others = ["repeats", "seed", "set", "systems", "out", "metrics", "until"]
            raise InputError(unknown("argument", name, [*known, *others]))
        if name not in _MINIMUMS or value is None:
            continue
        if not (isinstance(value, int | float) and value >= _MINIMUMS[name]):
            raise InputError(f"{name} must be a number, {_MINIMUMS[name]:g} or more, and not {value!r}")
    if isinstance(flags.get("pcap"), str):
        flags["pcap"] = [flags["pcap"]]
    return Choices(**flags)


def run_study(
    scenario: ScenarioLike,
    *,
    settings: Mapping[str, Any],
    overrides: Mapping[str, Any],
    systems: Systems | None,
    out: str | os.PathLike[str] | None,
    metrics: Given,
    shown: bool,
    flags: dict[str, Any],
) -> Results:
    """Runs a study. `overrides` are the settings that have keywords of their own, and they win over `settings`."""
    until = flags.pop("until", None)
    choices = _choices(flags)
    functions = list(resolve(metrics).values())
    targets = None
    if until is not None:
        targets = read_targets(until, functions)
    folder = Path(tempfile.mkdtemp(prefix="testbed-") if out is None else out).expanduser()
    ResultFolder(folder).check_ours()
    with contextlib.ExitStack() as stack:
        # A temporary folder is deleted at once if anything fails, and else when the results are dropped.
        cleanup = stack.enter_context(contextlib.ExitStack())
        if out is None:
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        classes = stack.enter_context(contextlib.closing(ClassStore(folder / CLASSES)))
        with writing(folder), stuck.watching():
            # Settings that are no dict are refused by `study_of`.
            if isinstance(settings, Mapping):
                settings = {**settings, **overrides}
                if targets:
                    settings = {"repeats": DEFAULT_CAP, **settings}
            study = study_of(scenario, settings, classes, systems)
            launch = Launch(study, choices, folder, [], targets)
        say = partial(print, file=sys.stderr)
        with launch.carried_out(say, shown, kept=out is not None):
            results = load_results(folder, functions)
            if out is not None:
                results.report(folder)
        weakref.finalize(results, cleanup.pop_all().close)
    if shown:
        for caution in results.cautions:
            say(caution)
    reasons = [record.reason for record in results.records.values() if not record.valid]
    if reasons:
        error = launch.failure(reasons)
        error.results = results
        raise error
    return results
