"""What a part is given to do its measuring with."""

import multiprocessing
import pickle
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measuring import testbed
from benchmarks.reference.plots import save_plot
from benchmarks.report import AnyCheck, Check, Report
from testbed import load_results
from testbed.analysis.results import Results

Tables = dict[str, str]
"""Markdown, by name."""
Means = dict[Any, dict[str, Any]]
"""The rows of `Results.means`, each by the values of its group."""
FINISHED_SUFFIX = ".finished"
"""Marks in a part's working folder the report of a benchmark that has ended."""
_KEPT_DECIMALS = 6
"""As in the CSV files of a result folder."""
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class MissingFile(Exception):
    """The part needs files that were not given."""


def in_new_process(
    function: Callable[_Arguments, _Returned], *arguments: _Arguments.args, **keywords: _Arguments.kwargs
) -> _Returned:
    """Calls a benchmark in a new interpreter, so that its times and its memory owe nothing to the parts before it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


@dataclass
class Job:
    """The folders and the input files of one part's measurement."""

    work: Path
    """For result folders. What is there already is resumed."""
    kept: Path
    """For the files that go into results/reference/."""
    files: dict[str, Path | None]
    """The public files, by the name of their option."""
    extra: Sequence[str] = ()
    """Added to each testbed command of the part's own, for a trial."""
    used_files: set[str] = field(default_factory=set)
    """The names of the public files that the part has asked for."""

    def file(self, name: str) -> Path:
        path = self.files[name]
        if not path:
            raise MissingFile(f"--{name}")
        self.used_files.add(name)
        return path.absolute()

    def command(self, *arguments: object, name: str = "results") -> Path:
        """Runs the testbed command, and returns the folder that it wrote."""
        testbed(*arguments, *self.extra, "--out", self.work / name)
        return self.work / name

    def run(self, *arguments: object, name: str = "results") -> Results:
        """Runs the testbed command, and returns its results."""
        return load_results(self.command(*arguments, name=name))

    def keep(self, *patterns: str) -> None:
        """Keeps these tables and figures of the result folder's report."""
        for pattern in patterns:
            for path in (self.work / "results").glob(f"*/{pattern}"):
                shutil.copy(path, self.kept)

    def keep_data(self, name: str, frame: pd.DataFrame) -> None:
        """Keeps a frame's columns, without its index, as `name`.csv."""
        frame.round(_KEPT_DECIMALS).to_csv(self.kept / f"{name}.csv", index=False)

    def keep_plot(self, name: str, figure: Figure) -> None:
        """Keeps a figure of the part's own as `name`.svg."""
        save_plot(figure, self.kept / f"{name}.svg")

    def keep_report(self, name: str, report: Report[Check]) -> None:
        (self.kept / f"{name}.txt").write_text(report.text())

    def benchmark(
        self,
        name: str,
        measure: Callable[_Arguments, Report[AnyCheck]],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> Report[AnyCheck]:
        """Calls a benchmark, unless it ended in an earlier sitting, and keeps its whole report as `name`.txt."""
        stored = self.work / f"{name}{FINISHED_SUFFIX}"
        report: Report[AnyCheck]
        if stored.exists():
            report = pickle.loads(stored.read_bytes())
        else:
            report = in_new_process(measure, *arguments, **keywords)
            stored.write_bytes(pickle.dumps(report))
        self.keep_report(name, report)
        return report


Part = Callable[[Job], Tables]


def means(results: Results, *by: str) -> Means:
    rows: Means = results.means(list(by)).set_index(list(by)).to_dict("index")
    return rows
