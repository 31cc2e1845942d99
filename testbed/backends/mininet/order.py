"""What the harness hands to a run's first process."""

from dataclasses import dataclass
from pathlib import Path

from testbed.deployment import Deployment

SCRATCH = "scratch"
"""In the run's folder: where a file system in memory is mounted, for the run's own eyes only."""
REPORT = "outcome.json"


@dataclass(frozen=True)
class Order:
    deployment: Deployment
    speed: float
    folder: Path
    shell: bool = False
