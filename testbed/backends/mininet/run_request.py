"""What the harness hands to a run's first process, and the files through which the two speak."""

import json
from dataclasses import dataclass
from pathlib import Path

from testbed.backends import Outcome
from testbed.deployment import Deployment

SCRATCH = "scratch"
"""In the run's folder: where a file system in memory is mounted, for the run's own eyes only."""
SETUP_S = 600.0
"""The wall time that building a network may take."""
REPORT, OUTPUT = "outcome.json", "runner.log"
BOOT, REQUEST, PULSE = "boot.sh", "request.pickle", "pulse"
"""On the virtual clock: the script that the kernel starts, the request, and a file that grows as time passes."""


@dataclass(frozen=True)
class RunRequest:
    """A run, and how it is to be carried out."""

    deployment: Deployment
    speed: float
    folder: Path
    shell: bool = False
    virtual: bool = False
    """Whether the run is inside the kernel that has the virtual clock."""


def read_report(folder: Path) -> Outcome | None:
    """Takes the runner's report out of the folder. None if it left none."""
    try:
        told = json.loads((folder / REPORT).read_text())
    except (OSError, ValueError):
        return None
    (folder / REPORT).unlink()
    return Outcome(told["failure"], details=told["details"])
