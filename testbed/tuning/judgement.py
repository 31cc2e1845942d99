"""Runs a search's best setting and the untuned one on the held-out half, and reports how they did."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dashcore.errors import InputError, RunError
from testbed.analysis.report import write_report
from testbed.analysis.report.tables import estimate, heading, number
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.progress import progress
from testbed.tuning.adoption import how_to_use
from testbed.tuning.checks import checked_points
from testbed.tuning.halves import Halves
from testbed.tuning.search_folder import BEST, TRIALS, SearchFolder, SearchRecord, Trial
from testbed.tuning.subject import Values
from testbed.tuning.trials import Bench, Goal, Score, score_of

UNTUNED = "untuned"
TUNED = "tuned"


def as_settings(values: Values) -> str:
    """Returns values as `--set` takes them."""
    return ", ".join(f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in values.items())


@dataclass(frozen=True)
class _HeldOut:
    """What the held-out half says."""

    untuned: Score
    tuned: Score
    difference: float = math.nan
    """Tuned less untuned, in pairs of runs. There is none if either failed."""
    half_width: float = math.nan
    samples: int = 0


def _hold_against(bench: Bench, halves: Halves, best: Trial, values: Values, folder: SearchFolder) -> _HeldOut:
    half = halves.held_out
    metric = bench.goal.metric
    points = checked_points(bench.subject, UNTUNED, {}, half.conditions, bench.backend)
    try:
        points += checked_points(bench.subject, TUNED, values, half.conditions, bench.backend)
    except InputError as error:
        raise RunError(f"the best setting ({as_settings(values)}) cannot run on the held-out half: {error}") from None
    out = folder.held_out(best)
    with progress(f"Trial {best.number} and the untuned setting go to the held-out half.", 1) as (advance, _):
        results = bench.results(points, half, out, advance)
    write_report(results, out, page=False, pdf=False)
    untuned = score_of(results, UNTUNED, metric)
    tuned = score_of(results, TUNED, metric)
    if untuned.failure or tuned.failure:
        return _HeldOut(untuned, tuned)
    [gap] = results.paired(SYSTEM, UNTUNED, [], [metric]).to_dict("records")
    return _HeldOut(untuned, tuned, float(gap[metric]), float(gap[f"{metric}_ci"]), int(gap["samples"]))


def judge(
    bench: Bench,
    halves: Halves,
    record: SearchRecord,
    best: Trial,
    values: Values,
    folder: SearchFolder,
    say: Callable[[str], object],
) -> None:
    """Writes best.json, and prints the outcome. `values` are those of the `best` trial, as the user gave them."""
    untuned, *trials = record.trials
    held_out = _hold_against(bench, halves, best, values, folder)
    judged = folder.count_judged()
    system = bench.subject.system
    folder.save_best(
        {
            "values": best.values,
            "tuning": best.mean,
            "held_out": held_out.tuned.mean,
            "metric": bench.goal.metric,
            "better": bench.goal.better,
            "system": system.name if system else None,
            "trial": best.number,
            "trials": len(trials),
            "untuned": {"values": untuned.values, "tuning": untuned.mean, "held_out": held_out.untuned.mean},
            "difference": _difference_as_json(held_out),
            "halves": {"tuning": halves.tuning.as_json(), "held_out": halves.held_out.as_json()},
            "settings_judged": judged,
        }
    )
    say(f"Best of {len(trials)} trials: {as_settings(best.values)}\n")
    for line in _table(bench.goal, untuned, best, held_out):
        say(line)
    say(f"\n{_conclusion(bench.goal, held_out)}")
    if failed := sum(trial.mean is None for trial in trials):
        say(f"{failed} of the trials failed, and could not win.")
    if judged > 1:
        say(f"The held-out half has judged {judged} settings of this search. Report this last one, and not the best.")
    if not held_out.tuned.failure:
        say("\n".join(["", *how_to_use(bench.subject, values, halves.tuning), ""]))
    say(f"Best:     {folder.path.absolute() / BEST}")
    say(f"Trials:   {folder.path.absolute() / TRIALS}")
    say(f"Held out: {folder.held_out(best).absolute()}")
    if held_out.tuned.failure:
        raise RunError(f"the best setting failed on the held-out half: {held_out.tuned.failure}")


def _difference_as_json(held_out: _HeldOut) -> dict[str, Any]:
    numbers = {"mean": held_out.difference, "half_width": held_out.half_width, "samples": held_out.samples}
    return {name: None if math.isnan(value) else value for name, value in numbers.items()}


def _table(goal: Goal, untuned: Trial, best: Trial, held_out: _HeldOut) -> Iterator[str]:
    def cell(mean: float | None) -> str:
        return "failed" if mean is None else number(goal.metric, mean)

    title = heading(goal.metric)
    rows = [
        [title, "Tuning half", "Held-out half"],
        [UNTUNED, cell(untuned.mean), cell(held_out.untuned.mean)],
        [TUNED, cell(best.mean), cell(held_out.tuned.mean)],
    ]
    width = max(len(title), len(UNTUNED))
    for name, tuning, held in rows:
        yield f"{name:<{width}}   {tuning:>11}   {held:>13}"


def _conclusion(goal: Goal, held_out: _HeldOut) -> str:
    for name, score in (TUNED, held_out.tuned), (UNTUNED, held_out.untuned):
        if score.failure:
            return f"There is no difference to give, as the {name} setting failed on the held-out half: {score.failure}"
    gap = estimate(goal.metric, held_out.difference, held_out.half_width, sign="+")
    text = f"On the held-out half, in pairs, tuned minus untuned is {gap}"
    if held_out.samples < 2:
        return f"{text}, from one sample. An interval needs more traces, or more --repeats."
    text += f", over {held_out.samples} samples"
    if abs(held_out.difference) <= held_out.half_width:
        return f"{text}: no clear difference."
    if goal.loss(held_out.difference) < 0:
        return f"{text}: tuned is clearly better."
    return f"{text}: tuned is clearly worse."
