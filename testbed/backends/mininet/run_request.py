"""What the harness hands to a run's first process, and the files through which the two speak."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from testbed.backends import Outcome
from testbed.deployment import Deployment

SCRATCH = "scratch"
"""In the run's folder: where a file system in memory is mounted, for the run's own eyes only."""
SETUP_S = 600.0
"""The wall time that building a network may take."""
OUTPUT = "runner.log"
"""What the runner prints."""
_REPORT = "outcome.json"

# Only on the virtual clock:
BOOT = "boot.sh"
"""The script that the kernel starts."""
REQUEST = "request.pickle"
HEARTBEAT = "pulse"
"""A file that grows as time passes."""


@dataclass(frozen=True)
class RunRequest:
    """A run, and how it is to be carried out."""

    deployment: Deployment
    speed: float
    folder: Path
    shell: bool = False
    """Whether Mininet's prompt takes the place of the viewers."""
    virtual: bool = False
    """Whether the run is inside the kernel that has the virtual clock."""


def write_report(folder: Path, outcome: Outcome) -> None:
    """Leaves the runner's outcome in the folder, for the harness."""
    (folder / _REPORT).write_text(json.dumps(asdict(outcome)))


def read_report(folder: Path) -> Outcome | None:
    """Takes the runner's outcome out of the folder. Returns None if it left none."""
    try:
        fields = json.loads((folder / _REPORT).read_text())
    except (OSError, ValueError):
        return None
    (folder / _REPORT).unlink()
    return Outcome(**fields)
