"""What a part is given to do its measuring with."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measuring import testbed
from testbed import load_results
from testbed.analysis.results import Results

Tables = dict[str, str]
"""Markdown, by name."""


class Lacking(Exception):
    """The part needs files that were not given."""


@dataclass
class Job:
    """One part's run."""

    work: Path
    """For result folders. What is there already is resumed."""
    kept: Path
    """For the files that go into results/reference/."""
    files: dict[str, Path | None]
    extra: Sequence[str] = ()
    """Added to each testbed command, for a trial."""

    def file(self, name: str) -> Path:
        if not (path := self.files[name]):
            raise Lacking(f"--{name}")
        return path.absolute()

    def run(self, *arguments: object, name: str = "results") -> Results:
        testbed(*arguments, *self.extra, "--out", self.work / name)
        return load_results(self.work / name)

    def keep(self, *patterns: str, name: str = "results") -> None:
        """From the report."""
        for path in (path for pattern in patterns for path in (self.work / name).glob(f"*/{pattern}")):
            shutil.copy(path, self.kept)

    def benchmark(self, module: str, *arguments: object, name: str = "") -> str:
        """Returns what it printed. One that misses a target has still measured."""
        command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
        said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout
        if " cores, " not in said:
            raise RuntimeError(f"benchmarks.{module} failed")
        (self.kept / f"{name or module}.txt").write_text(said)
        return said


Part = Callable[[Job], Tables]


def means(results: Results, *by: str) -> dict[Any, dict[str, Any]]:
    """Each group's row, by its values."""
    return results.means(list(by)).set_index(list(by)).to_dict("index")
