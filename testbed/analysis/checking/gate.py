"""Sets a result folder against a reference, and says what has become worse, what is missing, and what is in doubt."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from dashcore.errors import InputError, unknown
from testbed.accounting.metrics import METRICS, Metric
from testbed.analysis import own_metrics
from testbed.analysis.checking import losses
from testbed.analysis.checking.matching import NEW, OLD, TRACE, Match, changed_keys, matches
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.tables import definition, estimate, number
from testbed.analysis.results import load_together
from testbed.analysis.system_names import chosen_systems
from testbed.folder.result_folder import ResultFolder
from testbed.roles import declared_metric

_USUAL_METRICS = (
    "hit_rate",
    "ready_hit_rate",
    "bitrate_mbps",
    "stall_s",
    "qoe_lin",
    "gave_up_rate",
    "live_latency_s",
    "vmaf",
)
"""Those of a report's headline, and VMAF. Latency and switches are not among them: a better bitrate raises both."""
_OWN_DECIMALS = 6
_MAX_NAMED = 5


@dataclass
class Verdict:
    """The outcome of a check, in sentences."""

    failures: list[str] = field(default_factory=list)
    """The check is passed if there are none."""
    notes: list[str] = field(default_factory=list)
    scope: str = ""
    """What was compared."""


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    text = separator.join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        text += f" and {len(names) - _MAX_NAMED} more"
    return text


def _asked_for(given: Sequence[str]) -> tuple[list[Metric], list[own_metrics.MetricFunction]]:
    """Reads the values of `--metric`. Returns the metrics, and the functions of those that are the user's own."""
    metrics: dict[str, Metric] = {}
    functions: list[own_metrics.MetricFunction] = []
    entries = [part for each in given for part in ([each] if ".py" in each else each.split(","))]
    for entry in entries:
        name, _, way = (part.strip() for part in entry.partition("="))
        if ".py" in name:
            own = own_metrics.resolve(name)
            functions += own.values()
            found = [Metric(each, each, meaning="", decimals=_OWN_DECIMALS) for each in own]
        elif known := METRICS.get(name) or declared_metric(name):
            found = [known]
        else:
            raise InputError(f"--metric: {unknown('metric', name, METRICS)}")
        for metric in found:
            better = way or metric.better
            if better not in ("higher", "lower"):
                raise InputError(f"--metric: say which way is better, as in {name}=higher or {name}=lower")
            metrics[metric.name] = replace(metric, better="higher" if better == "higher" else "lower")
    return list(metrics.values()), functions


def _usual(results: ResultFrames, reference: Path) -> list[Metric]:
    """Returns the metrics to check if the user names none: the usual ones, the study's score and those of its roles."""
    score = ResultFolder(reference).study().get("layout", {}).get("score", "qoe_lin")
    known = map(definition, dict.fromkeys([*_USUAL_METRICS, score, *results.role_metrics]))
    return [metric for metric in known if metric and metric.better]


def _has_values(rows: pd.DataFrame, metric: Metric) -> bool:
    return metric.name in rows and bool(rows[metric.name][rows["valid"]].notna().any())


def _absences(match: Match, metrics: Sequence[Metric]) -> Iterator[str]:
    """Yields what the newer folder lacks of a condition. Its means would then be of the runs that went well."""
    if match.new.empty:
        yield f"{match.label} is missing: only the reference has it."
        return
    runs = match.new.drop_duplicates("run")
    reasons = runs["reason"][~runs["valid"]]
    if len(reasons):
        yield f"{match.label} has invalid runs, {len(reasons)} of {len(runs)}; the first: {reasons.iloc[0]}"
    if traces := sorted({*match.old[TRACE]} - {*match.new[TRACE]}):
        yield f"{match.label} is missing on traces that the reference has: {_listed(traces)}."
    lost = [each.name for each in metrics if _has_values(match.old, each) and not _has_values(match.new, each)]
    if lost and len(reasons) < len(runs):
        yield f"{match.label} has no value of {_listed(lost)}, and the reference has."


def _in_words(samples: losses.Samples, change: losses.Change) -> str:
    """Says how a metric has moved, with its interval and what that rests on."""
    metric = samples.metric
    name = metric.name
    if metric.scale != 1:
        name += " (MB)"
    old = number(metric.name, float(samples.old.mean()))
    new = number(metric.name, float(samples.new.mean()))
    gap = estimate(metric.name, change.gap, change.half_width, sign="+")
    if math.isnan(change.half_width):
        basis = "with no interval"
    elif samples.is_paired:
        basis = f"over {len(samples.new)} pairs"
    else:
        basis = f"over {len(samples.old)} and {len(samples.new)} unpaired repeats"
    return f"{name} went from {old} to {new}, by {gap} {basis}"


def _circumstances(results: ResultFrames, common: Sequence[Match], family: Sequence[losses.Samples]) -> Iterator[str]:
    """Yields what differs between the folders besides their results, and what limits the check."""
    keys = dict.fromkeys(key for match in common for key in changed_keys(results, match))
    if keys:
        yield f"The scenarios differ in {_listed(list(keys))}."
    clocks = results.summary.drop_duplicates("folder").set_index("folder")["clock"]
    if clocks[OLD] != clocks[NEW]:
        yield f"The clock was {clocks[OLD]} in the reference and is {clocks[NEW]} here, which also moves results."
    if any(not each.is_exact and min(len(each.old), len(each.new)) == 1 for each in family):
        yield (
            "One repeat with other seeds or on real packets cannot tell a loss from chance. Only a large loss fails, "
            "and may be chance too. Use --repeats 5 or more in both folders."
        )


def _way_to_leave_out(chosen: Sequence[Match]) -> Iterator[str]:
    """Yields the `--system` that checks all that the folders share, if that leaves out all that is missing."""
    missing = {name for match in chosen if match.new.empty for name in match.names}
    shared = [match for match in chosen if len(match.old) and len(match.new)]
    names = [next((name for name in match.names if name not in missing), "") for match in shared]
    if missing and names and all(names):
        flags = " ".join(f"--system {shlex.quote(name)}" for name in dict.fromkeys(names))
        yield f"If you left the missing ones out on purpose, add {flags} to check only the rest."


def judge(results: ResultFrames, metrics: Sequence[Metric], systems: Sequence[str] = ()) -> Verdict:
    """Judges these metrics of every condition of the folders `OLD` and `NEW`, or only of those of `systems`."""
    every = list(matches(results))
    common = [match for match in every if {*match.old[TRACE]} & {*match.new[TRACE]}]
    if not common:
        old = _listed([match.label for match in every if len(match.old)], "; ")
        new = _listed([match.label for match in every if len(match.new)], "; ")
        raise InputError(
            f"the folders have no condition and trace in common, so nothing can be checked. The reference has {old}, "
            f"and the other has {new}"
        )

    chosen = every
    if systems:
        names = set(chosen_systems(systems, dict.fromkeys(name for match in every for name in match.names)))
        chosen = [match for match in every if names.intersection(match.names)]
        common = [match for match in common if names.intersection(match.names)]

    verdict = Verdict(notes=list(_way_to_leave_out(chosen)))
    labels = []
    family = []
    for match in chosen:
        verdict.failures += _absences(match, metrics)
        if not match.old["valid"].any():
            verdict.notes.append(f"{match.label} is not checked: the reference has no valid run of it.")
        for metric in metrics:
            if _has_values(match.old, metric) and _has_values(match.new, metric) and (found := match.samples(metric)):
                labels.append(match.label)
                family.append(found)
    if not family and not verdict.failures:
        raise InputError(f"the reference has no valid run with a value of {_listed([each.name for each in metrics])}")

    for label, samples, change in zip(labels, family, losses.changes(family), strict=True):
        if change.is_worse:
            verdict.failures.append(f"{label} is worse: {_in_words(samples, change)}.")
        elif change.is_in_doubt:
            verdict.notes.append(f"{label} may be worse, and more repeats would tell: {_in_words(samples, change)}.")
    verdict.notes += _circumstances(results, common, family)
    checked = ", ".join(dict.fromkeys(samples.metric.name for samples in family))
    if family:
        verdict.scope = f"Checked {checked} in {len(set(labels))} of {len(every)} conditions."
    return verdict


def check(folder: Path, reference: Path, metric_names: Sequence[str] = (), systems: Sequence[str] = ()) -> Verdict:
    """Checks a result folder against a reference, on the metrics named or else on the usual ones."""
    metrics, functions = _asked_for(metric_names)
    results = load_together({OLD: reference, NEW: folder}, functions)
    for metric in metrics:
        if not _has_values(results.summary, metric) and results.summary["valid"].any():
            raise InputError(f"--metric: no run of either folder has a value of {metric.name}")
    verdict = judge(results, metrics or _usual(results, reference), systems)
    stored = ResultFolder(folder)
    planned = stored.study()["runs"]
    undone = planned - len(stored.run_folders())
    if undone > 0:
        verdict.failures.append(f"{undone} of {planned} runs have not been done. Run the same command again to resume.")
    return verdict
