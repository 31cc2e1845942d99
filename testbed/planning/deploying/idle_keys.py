"""Refuses idle keys. `tests/harness/test_every_key.py` walks the schema, so that a new key cannot be forgotten.

A key that does nothing would show as a tie between things that were never compared. So these are refused before any
run, with the reason and a way out:

- A sweep all of whose values come to the same run on the chosen backend, such as one of `trace_offset` on a link with
  no trace.
- A policy or a link for which the network has no place, such as `eviction` with nginx or `backhaul` in a `direct`
  topology. It is let through if a sweep or `--set` took that place away.
- In the simulator, a key that only real packets heed, such as `congestion_control = "bbr"`, unless `simulator_ignores`
  names it.

The report names some other keys that a run does not use, such as `abr` for a real player, or a policy in the own
`cache` table of a node that runs nginx. A key that only qualifies another, such as `trace_offset` on a link with no
trace, is let through without a note, since a sweep or a viewer's own link may bring that other.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from dashcore.errors import InputError
from testbed.deployment import Deployment
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.unused import Unused, not_simulated, unused_keys
from testbed.planning.sweeping.runs import Point, Run

_OF_THE_REPORT = ("name", "description", "seed", "warmup", "qoe", "stall_cost", "log_stall_cost")
"""These keys act on a run's labels, its seeds or its metrics, and so not on what is deployed."""
_MAX_REPEATS_TRIED = 50
"""Two values may differ only in what is drawn, such as titles, and so agree by chance in a few repeats."""


class _SameSeed(Run):
    """A run whose own seed does not follow from its settings."""

    @property
    def seed(self) -> int:
        return 0


def _is_swept(point: Point, key: str) -> bool:
    """Tells whether a sweep or a setting gives this key, or a table that holds it."""
    last = key.rpartition(".")[2]
    return any(key.startswith(f"{each}.") or each.rpartition(".")[2] == last for each in point.swept)


def check_stated(points: Sequence[Point]) -> None:
    """Refuses a policy or a link that a scenario states and has no place for, unless a sweep took the place away."""
    for point in points:
        for unused in unused_keys(point.scenario):
            if unused.misleads and not any(_is_swept(point, key) for key in unused.because_of):
                raise InputError(f"{unused.key} would do nothing: {unused.reason}. Leave it out, or {unused.way_out}")


def check_simulated(points: Sequence[Point]) -> None:
    """Refuses a key that the simulator lacks, unless the scenario itself lets the simulator ignore it."""
    for point in points:
        for unused in not_simulated(point.scenario):
            name = unused.key.rpartition(".")[2]
            is_overruled = _is_swept(point, unused.key) and "simulator_ignores" not in point.swept
            if name not in point.scenario.simulator_ignores or is_overruled:
                raise InputError(_refusal_in_simulator(unused, name, is_overruled))


def _refusal_in_simulator(unused: Unused, name: str, is_overruled: bool) -> str:
    message = f"{unused.key} would do nothing: {unused.reason}. Use --backend mininet --clock virtual"
    if is_overruled:
        return f"{message}, or leave the key out"
    return f'{message}; or write simulator_ignores = ["{name}"] at the top of the scenario, to simulate without it'


def _comparisons(points: Sequence[Point], key: str) -> list[list[Point]]:
    """Returns the groups of points that differ in this key alone."""
    groups: defaultdict[str, list[Point]] = defaultdict(list)
    for point in points:
        if key in point.swept:
            others = sorted((name, repr(value)) for name, value in point.swept.items() if name != key)
            groups[repr((point.scenario.name, others))].append(point)
    return [group for group in groups.values() if len(group) > 1]


def idle_sweeps(points: Sequence[Point], heeded: Callable[[Deployment], Deployment]) -> Iterator[tuple[str, Point]]:
    """Yields each swept key all of whose values come to the same run, with one of its points.

    `heeded` takes out of a deployment what its backend would not act on.
    """

    def deployed(point: Point, repeat: int) -> Deployment:
        return replace(heeded(deploy(_SameSeed(point, repeat))), record={})

    def are_alike(group: list[Point], repeat: int) -> bool:
        first = deployed(group[0], repeat)
        return all(deployed(point, repeat) == first for point in group[1:])

    for key in dict.fromkeys(key for point in points for key in point.swept):
        groups = _comparisons(points, key)
        if not groups or key.rpartition(".")[2] in _OF_THE_REPORT:
            continue
        repeats = range(2, min(groups[0][0].scenario.repeats, _MAX_REPEATS_TRIED) + 1)
        if all(are_alike(group, 1) for group in groups) and all(are_alike(groups[0], each) for each in repeats):
            yield key, groups[0][0]


def check_sweeps(points: Sequence[Point], heeded: Callable[[Deployment], Deployment], backend: str) -> None:
    """Refuses a sweep that compares nothing on this backend."""
    for key, point in idle_sweeps(points, heeded):
        if any(each == key for each, _ in idle_sweeps(points, lambda deployment: deployment)):
            cause = "the rest of the scenario gives it nothing to act on"
            way_out = "see docs/scenarios.md for what it goes with"
            for unused in unused_keys(point.scenario, stated_only=False):
                if f"{key}.".startswith((f"{unused.key}.", f"{unused.key}_options.")):
                    cause = unused.reason
                    way_out = unused.way_out
        else:
            cause = f"the backend {backend} does not act on it here"
            way_out = "use --backend mininet --clock virtual"
        raise InputError(f"the sweep of {key} compares nothing: {cause}. Give the key one value, or {way_out}")
