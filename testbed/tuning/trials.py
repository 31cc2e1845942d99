"""Measures settings on one half: it carries out their runs side by side, and takes the metric's mean of each."""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.errors import InputError, unknown
from testbed.accounting.metrics import METRICS
from testbed.analysis import own_metrics
from testbed.analysis.estimates import means
from testbed.analysis.frames import ResultFrames
from testbed.analysis.results import load_results
from testbed.backends import Backend
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.runs import Point
from testbed.roles import declared_metric
from testbed.running import pacing
from testbed.running.chosen_runs import ChosenRuns
from testbed.study import Study
from testbed.tuning.checks import checked_points
from testbed.tuning.halves import Half
from testbed.tuning.subject import Subject, Values

NO_VALUE = "a run has no value of the metric"


@dataclass(frozen=True)
class Goal:
    """What a search is to improve."""

    metric: str
    better: str
    """`higher` or `lower`."""
    source: Sequence[str] = ()
    """For a metric of the user's own, its `FILE.py:FUNCTION`."""

    def loss(self, mean: float | None) -> float:
        """Returns a figure that is less for a better mean, and worst for none."""
        if mean is None:
            return math.inf
        return -mean if self.better == "higher" else mean


def goal_of(metric: str, better: str | None) -> Goal:
    """Reads `--metric` and `--better`."""
    source = []
    if ":" in metric or metric.endswith(".py"):
        source = [metric]
        names = list(own_metrics.resolve(source))
        if len(names) > 1:
            raise InputError(f"{metric} has several metrics; name one, as in {metric}:{names[0]}")
        metric = names[0]
    else:
        known = METRICS.get(metric) or declared_metric(metric)
        if not known:
            raise InputError(f"--metric: {unknown('metric', metric, METRICS)}")
        better = better or known.better
    if not better:
        raise InputError(f"neither way is better for {metric} by itself; add --better higher or --better lower")
    return Goal(metric, better, source)


class Score(NamedTuple):
    """How one setting did on one half."""

    mean: float | None
    """None unless every run gave a value. A mean of the rest would flatter a setting that fails on hard traces."""
    failure: str = ""
    samples: int = 0
    """How many different draws the mean rests on."""


def score_of(results: ResultFrames, name: str, metric: str) -> Score:
    rows = results.summary[results.summary[SYSTEM] == name]
    reasons = rows["reason"][~rows["valid"]]
    if len(reasons):
        return Score(None, str(reasons.iloc[0]))
    if metric not in rows or not rows.groupby("run")[metric].count().all():
        return Score(None, NO_VALUE)
    [row] = means(rows, [], [metric]).to_dict("records")
    return Score(float(row[metric]), samples=int(row["samples"]))


@dataclass
class Bench:
    """Runs the settings of one subject on a backend that stays open."""

    subject: Subject
    goal: Goal
    backend: Backend
    options: pacing.Options
    files: dict[str, Any] = field(default_factory=dict)
    """By path, the digests of the plug-ins that its runs have used, and of what those read."""

    def scores(
        self, settings: Mapping[str, Values], half: Half, advance: Callable[[float], None] = lambda share: None
    ) -> dict[str, Score]:
        """Returns each setting's score by its name, and keeps no run. `advance` is told what share is done."""
        scores = {}
        points = []
        for name, values in settings.items():
            try:
                points += checked_points(self.subject, name, values, half.conditions, self.backend)
            except InputError as error:
                scores[name] = Score(None, str(error))
        if points:
            with tempfile.TemporaryDirectory(prefix="testbed-tune-") as folder:
                results = self.results(points, half, Path(folder), advance)
            for name in settings.keys() - scores.keys():
                scores[name] = score_of(results, name, self.goal.metric)
        return scores

    def results(self, points: list[Point], half: Half, out: Path, advance: Callable[[float], None]) -> ResultFrames:
        """Carries out the half's repeats of these points into a result folder, and loads that."""
        runs = ChosenRuns(Study(self.subject.name, points), half.repeats, self.backend, self.options, out)
        # The reason of a run that fails is told once for its whole trial.
        runs.carry_out(lambda done: advance(done / len(runs.attempts)), lambda line: None)
        results = load_results(out, self.goal.source)
        for record in results.records.values():
            self.files |= record.code["files"] if record.code else {}
        return results
