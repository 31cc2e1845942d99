"""The interface of a backend, which carries out a run: it leaves the event logs in a folder, and says how it went.

`sim/`, `mininet/` and `ssh/` are the backends. `real/` holds what the last two share, and `remote/` sends runs to
other machines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from dashcore.errors import RunError

if TYPE_CHECKING:  # The command line reads NAMES and CLOCKS at every start, and needs no topology for that.
    from testbed.deployment import Deployment

NAMES = ("mininet", "sim", "ssh")
CLOCKS = ("real", "virtual")


@dataclass
class Outcome:
    """How a run went."""

    failure: str = ""
    """Why the run did not finish."""
    doubts: list[str] = field(default_factory=list)
    """Why a run that finished cannot be trusted."""
    details: dict[str, Any] = field(default_factory=dict)
    """What run.json is to say of the run."""
    files_read: dict[str, str] = field(default_factory=dict)
    """What plug-ins read, by path, where no node's log says so."""
    missed_deadline: bool = False
    """Whether the cause of the failure is that viewers were still playing at the deadline."""


class DeadlineError(RunError):
    """Viewers were still playing at the deadline. A backend that catches this sets `Outcome.missed_deadline`."""


def past_deadline(players: Sequence[str], deadline_s: float) -> DeadlineError:
    """Returns the error for a run whose viewers were still playing at its deadline."""
    names = ", ".join(players[:5])
    return DeadlineError(f"{names} had not finished at the deadline of {deadline_s:.0f} s; the key deadline sets it")


class Backend(Protocol):
    """A way to carry out runs."""

    name: str
    clock: str
    """One of CLOCKS for real packets; "simulated" in the simulator."""
    exact: bool
    """Whether a seed fixes a run's every byte. Such a run records no time of day, and is not worth a disk flush."""
    stagger: float
    """1 to spread the runs' starts evenly, so that their busiest moments do not coincide; 0 to start at once."""
    closed: bool
    """Whether `close` has been called."""

    def check_run(self, deployment: "Deployment", speed: float) -> None:
        """Raises InputError if no machine could do this."""

    def heeded(self, deployment: "Deployment") -> "Deployment":
        """Returns the deployment without what this backend does not act on."""

    def check_machine(self, deployments: "list[Deployment]") -> None:
        """Raises if this machine lacks something that these need."""

    def default_speed(self, deployment: "Deployment") -> float:
        """Returns the speed to use if the user names none. It is 0 in the simulator, where speed means nothing."""

    def load(self, deployment: "Deployment", speed: float) -> float:
        """Returns the share of this machine that a run should have to itself."""

    def least_gap_s(self, deployment: "Deployment", speed: float) -> float:
        """Returns how long after the start of a run with a flood the next such run may start. Otherwise 0."""

    def crowded(self) -> bool:
        """Tells whether the machine is too busy just now to start another run, whatever the loads say."""

    def wall_s(self, deployment: "Deployment", speed: float) -> float:
        """Returns about how much wall time the run takes."""

    def execute(self, deployment: "Deployment", speed: float, folder: Path) -> Outcome:
        """Carries out one run, and leaves its logs in `folder`. It is called from several threads at once."""

    def close(self) -> None:
        """Ends whatever still runs."""
