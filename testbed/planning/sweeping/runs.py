"""Points and runs. A point is one combination of a sweep's values, and a run is one repeat of a point."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.errors import InputError
from testbed.planning.checked import CheckedScenario
from testbed.planning.sweeping.dotted_keys import assign
from testbed.planning.sweeping.fingerprint import DIGEST_LENGTH, fingerprint_of
from testbed.planning.sweeping.systems import System
from testbed.scenario.seeds import derive_seed

MAX_RUNS = 100_000
SYSTEM_KEYS = "system_keys"
"""The key of run.json that has the keys of the run's system."""


class Failure(NamedTuple):
    """Why a system's runs cannot start."""

    reason: str
    plugins: Mapping[str, Any]
    """By dotted key, the classes and options that the point's scenario has been checked without."""


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's values."""

    scenario: CheckedScenario
    swept: Mapping[str, Any]
    """The values as the user wrote them. The name of its system, if it has one, is among them."""
    system: System | None = None
    common: "Point | None" = None
    """For a system's point: the same combination without any system's keys."""
    failure: Failure | None = None
    """With this, its runs are recorded as failed, and are not carried out."""

    @cached_property
    def digest(self) -> str:
        """Changes with whatever could change a result, the content of traces and plug-ins included."""
        digest = fingerprint_of(self.scenario)
        if self.failure:
            return f"{derive_seed(digest, 'failed'):0{DIGEST_LENGTH}x}"
        return digest

    @cached_property
    def fingerprint(self) -> str:
        """Tells it from the study's other points. Two systems may have one digest, so their labels count too."""
        if not self.system:
            return self.digest
        return f"{self.digest}{derive_seed(self.swept):08x}"

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """Every key of the scenario with its value, defaults included."""
        resolved = self.scenario.model_dump()
        if self.failure:
            for key, value in self.failure.plugins.items():
                assign(resolved, key, value)
        return resolved

    @property
    def recorded(self) -> dict[str, Any]:
        """What run.json says of its system, beside the name."""
        return {SYSTEM_KEYS: self.system.keys} if self.system else {}


@dataclass(frozen=True)
class Run:
    """One repeat of a point."""

    point: Point
    repeat: int

    @property
    def scenario(self) -> CheckedScenario:
        return self.point.scenario

    @cached_property
    def id(self) -> str:
        """The name of the run's folder: the scenario's name and swept values for people, and then what is unique."""
        values = [Path(str(value)).name[-24:] for value in self.point.swept.values()]
        words = "-".join([self.scenario.name[:40], *values]).lower()
        words = re.sub(r"[^a-z0-9.]+", "-", words).strip("-.")
        return f"{words[:90] or 'run'}-{self.point.fingerprint}-r{self.repeat}"

    @property
    def seed(self) -> int:
        """The seed of the run's own random choices, such as a policy's. A system's name has no part in it."""
        return derive_seed(self.scenario.seed, self.point.digest, self.repeat)

    @property
    def repeat_seed(self) -> int:
        """The seed of link rates and arrivals. All points of a repeat share it, so that they can be paired."""
        return derive_seed(self.scenario.seed, self.repeat)


def check_none_failed(points: Sequence[Point]) -> None:
    """Refuses a system that cannot start, for a caller that records no runs and so could not report its failure."""
    for point in points:
        if point.system and point.failure:
            raise InputError(f"the system {point.system.name!r}: {point.failure.reason}")


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"the sweep makes {runs:,} runs; the limit is {MAX_RUNS:,}")


def runs_of(points: Sequence[Point]) -> list[Run]:
    """Returns all repeats of the first point, then those of the second, and so on."""
    check_size(sum(point.scenario.repeats for point in points))
    runs = []
    for point in points:
        runs += [Run(point, repeat) for repeat in range(1, point.scenario.repeats + 1)]
    return runs
