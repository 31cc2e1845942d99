"""Keeps the arguments of `testbed.run` in its result folder, so that the runs can be packed with a command for them."""

import json
import os
from pathlib import Path
from typing import Any

from testbed.analysis.own_metrics import Given
from testbed.folder.ownership import CALL
from testbed.folder.result_folder import write_whole
from testbed.running.launch import Choices

_FLAGS = ("backend", "clock", "inventory", "speed")
"""The choices that can change a result. The command in a study.json has the same."""


def keep_call(folder: Path, study: dict[str, Any], choices: Choices, metrics: Given) -> None:
    """Writes the folder's `CALL`. `study` has the keys `scenario`, `settings` and `systems`."""
    flags = {name: str(getattr(choices, name)) for name in _FLAGS if getattr(choices, name) is not None}
    if callable(metrics) or isinstance(metrics, str | os.PathLike):
        metrics = [metrics]
    call = study | {
        "flags": flags,
        "metric_files": [os.fspath(each) for each in metrics if not callable(each)],
        "metric_functions": [each.__name__ for each in metrics if callable(each)],
    }
    write_whole(folder / CALL, json.dumps(call, indent=1))
