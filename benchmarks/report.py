"""What a benchmark returns, and how that is printed."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NoReturn, TypeVar

import pandas as pd


@dataclass(frozen=True)
class Check:
    """A target, what was measured, and whether that meets the target."""

    target: str
    measured: str
    met: bool


AnyCheck = TypeVar("AnyCheck", bound=Check, covariant=True)


@dataclass(frozen=True)
class Report(Generic[AnyCheck]):
    """All that a benchmark found."""

    checks: Sequence[AnyCheck]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The figures that have no target, by their heading."""

    def text(self) -> str:
        """Returns every table, every check, and the kind of machine."""
        lines = []
        for heading, table in self.tables.items():
            lines += [heading, table.round(3).to_string(), ""]
        for check in self.checks:
            verdict = "met" if check.met else "MISSED"
            lines.append(f"{verdict:6}  {check.target}:  {check.measured}")
        lines.append(f"{os.cpu_count()} cores, {os.uname().sysname} {os.uname().release}")
        return "\n".join(lines) + "\n"


def print_and_exit(report: Report[Check]) -> NoReturn:
    """Prints the whole report, and exits with status 1 if a target was missed."""
    print(report.text(), end="")
    sys.exit(0 if all(check.met for check in report.checks) else 1)
