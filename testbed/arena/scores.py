"""One row for each draw and system, and the paired differences between systems. The draw is every interval's unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from testbed.analysis.frames import ResultFrames
from testbed.arena.systems import ALL_STORED
from testbed.random_scenarios import Draw

ALL = "all"
"""Stands for a family in a row that is of all draws."""
METRICS = ("qoe_lin", "stall_s", "wasted_bytes", "bitrate_mbps", "hit_rate", "startup_s")
FAR_BEHIND = 0.25
"""A system that loses more linear QoE than this in a draw has done harm there. It is what 250 kbit/s are worth."""


@dataclass(frozen=True)
class Scores:
    """What the systems reached in each draw."""

    runs: pd.DataFrame
    """A row for each draw and system, with its viewers' means. A run that failed has a `failure`, and no metric."""

    @property
    def systems(self) -> list[str]:
        """The names of the systems that compete, in their order."""
        return [name for name in self.runs["system"].unique() if name != ALL_STORED]

    @cached_property
    def families(self) -> pd.Series:
        """Each draw's family, by its seed."""
        return self.runs.groupby("draw")["family"].first()

    def of(self, system: str, metric: str = "qoe_lin") -> pd.Series:
        """Returns a system's metric in each draw, which is NaN where it has none."""
        rows = self.runs[self.runs["system"] == system]
        return rows.set_index("draw")[metric].reindex(self.families.index)

    def leads(self, system: str, rival: str, metric: str = "qoe_lin") -> pd.Series:
        """Returns for each draw by how much a system's metric is above its rival's."""
        return self.of(system, metric) - self.of(rival, metric)

    def by_family(self, values: pd.Series) -> dict[str, pd.Series]:
        """Divides the draws' values among their families, and adds all of them under `ALL`."""
        return {name: values[self.families == name] for name in self.families.unique()} | {ALL: values}

    def as_csv(self) -> pd.DataFrame:
        """Returns the rows of arena.csv. The cache that holds everything does not compete, and so is a column."""
        rows = self.runs[self.runs["system"] != ALL_STORED]
        return rows.assign(all_stored_qoe_lin=rows["draw"].map(self.of(ALL_STORED)))


def scores_of(results: ResultFrames, draws: Mapping[str, Draw]) -> Scores:
    """Returns the scores of a study whose scenarios are these draws, by their names."""
    summary = results.summary
    by_run = summary.groupby(["scenario", "system"], sort=False)
    runs = summary[list(METRICS)].astype(float).groupby([summary["scenario"], summary["system"]], sort=False).mean()
    runs = runs.where(by_run["valid"].all(), axis=0)
    runs["failure"] = by_run["reason"].first()
    runs = runs.reset_index()
    names = runs.pop("scenario")
    runs.insert(0, "draw", [draws[name].seed for name in names])
    runs.insert(1, "family", [draws[name].family for name in names])
    return Scores(runs)
