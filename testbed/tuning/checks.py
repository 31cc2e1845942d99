"""Finds out, before anything runs, which system takes the varied keys, and that they would act on it."""

from collections.abc import Sequence
from pathlib import Path

from dashcore.errors import InputError
from dashcore.text import naming
from testbed.backends import Backend
from testbed.planning.deploying import idle_keys
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.runs import Point
from testbed.planning.sweeping.sweep import Sweep
from testbed.running import pacing
from testbed.study import Study
from testbed.tuning.ranges import Varied, keys_of, parse_varied
from testbed.tuning.subject import Condition, Subject, Values, load_subject, system_names

_OF_THE_YARDSTICK = ("seed", "repeats", "warmup", "qoe", "deadline")
_OF_THE_LABELS = ("name", "description", "format", "sweep", "systems", SYSTEM)


def _check_key(key: str) -> None:
    first = key.partition(".")[0]
    chooses_traces = key.endswith((".trace", ".traces", ".trace_rows", ".least_mean", ".most_mean"))
    if first in _OF_THE_YARDSTICK or (chooses_traces and "_options." not in key):
        raise InputError(f"--vary {key}: that would change how a setting is judged, and not the setting; use --set")
    if first in _OF_THE_LABELS:
        raise InputError(f"--vary {key}: that is no setting of a system; --system names the one to tune")


def checked_points(
    subject: Subject, name: str, values: Values, conditions: Sequence[Condition], backend: Backend
) -> list[Point]:
    """Returns the points of a setting, or raises InputError if the scenario or the backend refuses it."""
    study = Study(subject.name, subject.points(name, values, conditions))
    if backend.name == "sim":
        idle_keys.check_simulated(study.distinct_points)
    for sample in pacing.samples(study):
        backend.check_run(sample, backend.default_speed(sample))
    return study.points


def _on_one_trace(conditions: Sequence[Condition]) -> list[Condition]:
    """Leaves out the conditions that differ from another only in a trace or a seed."""
    distinct: dict[str, Condition] = {}
    for condition in conditions:
        chosen = [item for item in condition.untuned.swept.items() if not item[0].endswith((".trace", "seed"))]
        distinct.setdefault(repr(chosen), condition)
    return list(distinct.values())


def _surroundings(varied: Sequence[Varied], key: str) -> list[Values]:
    """Returns settings of the other keys beside which to check one. It need only work beside one of them."""
    others = [each for each in varied if each.key != key]
    if not others:
        return [{}]
    return [{}, {each.key: each.values[0] for each in others}, {each.key: each.values[-1] for each in others}]


class _Examination:
    """The examples of one varied key, tried on a subject without running them."""

    def __init__(self, subject: Subject, varied: Varied, surroundings: Sequence[Values], backend: Backend) -> None:
        conditions = _on_one_trace(subject.conditions)
        self.refusals: dict[int, str] = {}
        """By the position of an example that works beside no other values, why."""
        self.idleness = ""
        """Why the key does nothing, if that is so beside all other values."""
        accepted = set()
        idle = []
        for others in surroundings:
            points = []
            for position, value in enumerate(varied.examples):
                try:
                    points += checked_points(subject, str(position), {**others, varied.key: value}, conditions, backend)
                    accepted.add(position)
                except InputError as error:
                    self.refusals.setdefault(position, f"{varied.key}={value}: {error}")
            if len(points) > len(conditions):
                idle.append(_idleness(Study(subject.name, points), varied.key, backend))
        for position in accepted:
            self.refusals.pop(position, None)
        if idle and all(idle):
            self.idleness = idle[0]
        self.is_taken = bool(accepted) and not self.idleness

    @property
    def fault(self) -> str:
        return self.idleness or next(iter(self.refusals.values()), "")


def _idleness(study: Study, key: str, backend: Backend) -> str:
    """Returns why a key does nothing, or nothing if it acts."""
    points = study.distinct_points
    if any(idle_key == key for idle_key, _ in idle_keys.idle_sweeps(points, backend.heeded)):
        try:
            idle_keys.check_sweeps(points, backend.heeded, backend.name)
        except InputError as error:
            return str(error)
    return ""


def _policy_hint(subject: Subject, keys: Sequence[str]) -> str:
    """Points out a sweep of the very policy whose option is varied."""
    for key in keys:
        policy_key = key.partition("_options.")[0]
        if len({repr(each.untuned.swept.get(policy_key)) for each in subject.conditions}) > 1:
            return f". The scenario sweeps {policy_key}; choose the one to tune with --set {policy_key}=NAME"
    return ""


def find_subject(
    path: Path, settings: Sweep, system: str | None, texts: Sequence[str], backend: Backend
) -> tuple[Subject, list[Varied]]:
    """Returns the system that is named, or else the only one that takes the varied keys, and what `texts` vary."""
    keys = keys_of(texts)
    for key, text in zip(keys, texts, strict=True):
        _check_key(key)
        parse_varied(text)
    names = system_names(path, settings) if system is None else [system]
    takers = []
    faults = {}
    for name in names:
        try:
            with naming(path):
                subject = load_subject(path, settings, name, keys)
        except InputError as error:
            faults[name] = str(error)
            continue
        takes_reals = [isinstance(subject.untuned_value(key), float) for key in keys]
        varied = list(map(parse_varied, texts, takes_reals))
        examinations = [_Examination(subject, each, _surroundings(varied, each.key), backend) for each in varied]
        if all(each.is_taken for each in examinations):
            takers.append((name, subject, varied))
        if fault := next((each.fault for each in examinations if each.fault), ""):
            faults[name] = fault + _policy_hint(subject, keys)

    if len(takers) > 1:
        listed = ", ".join(repr(name) for name, _, _ in takers)
        raise InputError(f"several systems take {' and '.join(keys)}: {listed}; name the one to tune with --system")
    if not takers:
        if len(set(faults.values())) == 1:
            raise InputError(faults[names[0]])
        listed = "".join(f"\n  {name}: {fault}" for name, fault in faults.items())
        raise InputError(f"no system takes {' and '.join(keys)} as given:{listed}")
    name, subject, varied = takers[0]
    if name in faults:
        raise InputError(faults[name])
    return subject, varied
