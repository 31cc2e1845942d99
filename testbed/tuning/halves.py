"""Divides what a scenario draws into the half that a search sees and the half that judges its result.

Traces are divided if there are several, and else seeds. A trace goes by its recording and not by its file's name, and
is in the same half on every link. The halves never share a repeat's seed either, since that draws the arrivals and the
titles. The division follows from the scenario's seed and the recordings alone.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.errors import InputError
from testbed.planning.sweeping.dotted_keys import value_at
from testbed.scenario.seeds import derive_seed
from testbed.tuning.subject import Condition

USUAL_REPEATS = 10
"""For a scenario of one repeat whose samples are its repeats. The figure is our choice."""

_Recordings = dict[str, str]
"""By a trace's path, the digest of its recording."""


@dataclass(frozen=True)
class Half:
    """The runs on which a setting is measured: these repeats of each condition."""

    conditions: list[Condition]
    repeats: range
    traces: list[str]
    """The paths of the traces that are its own."""

    @property
    def runs(self) -> int:
        return len(self.conditions) * len(self.repeats)

    @property
    def seeds(self) -> list[int]:
        return list(dict.fromkeys(condition.untuned.scenario.seed for condition in self.conditions))

    def __str__(self) -> str:
        first = self.repeats[0]
        words = f"repeat {first}" if len(self.repeats) == 1 else f"repeats {first} to {self.repeats[-1]}"
        if self.traces:
            return f"{len(self.traces)} {'trace' if len(self.traces) == 1 else 'traces'} ({words})"
        if len(self.seeds) > 1:
            return f"{len(self.seeds)} seeds ({words})"
        return words

    def as_json(self) -> dict[str, Any]:
        traces = [Path(path).name for path in self.traces]
        return {"traces": traces, "seeds": self.seeds, "repeats": list(self.repeats)}


class Halves(NamedTuple):
    tuning: Half
    held_out: Half


def half_of(conditions: Sequence[Condition], repeats: range, traces: Sequence[str] = ()) -> Half:
    """Returns a half whose scenarios have enough repeats for the last of these."""
    enough = [each._replace(document=each.document | {"repeats": repeats[-1]}) for each in conditions]
    return Half(enough, repeats, list(traces))


def divide(conditions: Sequence[Condition], repeats: int | None) -> Halves:
    """Returns the two halves. `repeats` is the number that the user asked for, if any."""
    stated = conditions[0].untuned.scenario.repeats
    enough = repeats or (stated if stated > 1 else USUAL_REPEATS)
    recordings = _recordings(conditions)
    swept = _swept_traces(conditions, recordings)
    conditions = [each for each in conditions if all(_trace_at(each, key) in swept[key] for key in swept)]
    swept = {key: paths for key, paths in swept.items() if len(paths) > 1}
    drawn = _drawn_traces(conditions, recordings)
    if swept or drawn:
        return _by_traces(conditions, recordings, swept, drawn, stated if swept else enough)

    seeds = list(dict.fromkeys(each.untuned.scenario.seed for each in conditions))
    if len(seeds) > 1:
        first_seeds = seeds[: len(seeds) // 2]
        return Halves(
            half_of([each for each in conditions if each.untuned.scenario.seed in first_seeds], range(1, stated + 1)),
            half_of(
                [each for each in conditions if each.untuned.scenario.seed not in first_seeds], range(1, stated + 1)
            ),
        )
    if enough < 2:
        raise InputError(f"one repeat cannot be divided into halves; give more, like --repeats {USUAL_REPEATS}")
    middle = enough // 2 + 1
    return Halves(half_of(conditions, range(1, middle)), half_of(conditions, range(middle, enough + 1)))


def _recordings(conditions: Sequence[Condition]) -> _Recordings:
    recordings: _Recordings = {}
    for condition in conditions:
        for link in condition.untuned.scenario.all_links():
            for path in [link.trace] if link.trace else link.chosen_traces:
                if path not in recordings:
                    recordings[path] = link.read(path).digest
    return recordings


def _trace_at(condition: Condition, key: str) -> str:
    return str(value_at(condition.untuned.resolved, key, {}))


def _distinct(paths: Sequence[str], recordings: _Recordings) -> list[str]:
    """Returns the first path of each recording. A copy would count as one more sample, and be drawn twice as often."""
    first: dict[str, str] = {}
    for path in paths:
        if path in recordings:
            first.setdefault(recordings[path], path)
    return list(first.values())


def _swept_traces(conditions: Sequence[Condition], recordings: _Recordings) -> dict[str, list[str]]:
    """Returns the traces of each swept key, without copies."""
    swept = {}
    for key in conditions[0].untuned.swept:
        if key.endswith(".trace"):
            paths = _distinct([_trace_at(condition, key) for condition in conditions], recordings)
            if paths:
                swept[key] = paths
    return swept


def _drawn_traces(conditions: Sequence[Condition], recordings: _Recordings) -> list[list[str]]:
    """Returns each set of several recordings that a link draws from."""
    pools = {tuple(link.chosen_traces) for each in conditions for link in each.untuned.scenario.all_links()}
    distinct = [_distinct(pool, recordings) for pool in sorted(pools)]
    return [pool for pool in distinct if len(pool) > 1]


def _always_met(conditions: Sequence[Condition], recordings: _Recordings) -> set[str]:
    """Returns the recordings that a link follows in every condition. The search cannot help seeing these."""
    followed = []
    for condition in conditions:
        own = set()
        for number, link in enumerate(condition.untuned.scenario.all_links()):
            paths = _distinct([link.trace] if link.trace else link.chosen_traces, recordings)
            if len(paths) == 1:
                own.add((number, recordings[paths[0]]))
        followed.append(own)
    return {recording for _, recording in set.intersection(*followed)}


def _hold_out(pools: Sequence[set[str]], seen: set[str], seed: int) -> set[str]:
    """Chooses half of each pool's recordings, and the odd one. Small pools go first, as they leave least choice."""
    seen = set(seen)
    held_out: set[str] = set()
    for pool in sorted(pools, key=lambda pool: (len(pool), sorted(pool))):
        for recording in sorted(pool - seen - held_out, key=lambda each: (derive_seed(seed, "halves", each), each)):
            smaller = held_out if len(pool & held_out) <= len(pool & seen) else seen
            smaller.add(recording)
        if not (pool & held_out and pool & seen):
            raise InputError(
                "the traces cannot be divided so that every link has some in each half and the halves share none; "
                "give the links more traces, or each its own"
            )
    return held_out


def _by_traces(
    conditions: Sequence[Condition],
    recordings: _Recordings,
    swept: dict[str, list[str]],
    drawn: list[list[str]],
    repeats: int,
) -> Halves:
    pools = [*swept.values(), *drawn]
    seed = conditions[0].untuned.scenario.seed
    digests = [{recordings[path] for path in pool} for pool in pools]
    held_out = _hold_out(digests, _always_met(conditions, recordings), seed)

    def half(is_held_out: bool, own_repeats: range) -> Half:
        own = {path: digest for path, digest in recordings.items() if (digest in held_out) == is_held_out}
        kept = []
        for condition in conditions:
            if all(_trace_at(condition, key) in own for key in swept):
                document = copy.deepcopy(condition.document)
                _draw_only_from(document, condition.untuned.resolved, own)
                kept.append(condition._replace(document=document))
        return half_of(kept, own_repeats, _distinct([path for pool in pools for path in pool], own))

    return Halves(half(False, range(1, repeats + 1)), half(True, range(repeats + 1, 2 * repeats + 1)))


def _draw_only_from(document: Any, resolved: Any, own: _Recordings) -> None:
    """Cuts each list of `traces` in a document down to those of one half. `resolved` has their files' paths."""
    if isinstance(document, list) and isinstance(resolved, list):
        for entry, resolved_entry in zip(document, resolved, strict=False):
            _draw_only_from(entry, resolved_entry, own)
    elif isinstance(document, dict) and isinstance(resolved, dict):
        for key, value in document.items():
            if key == "traces":
                # A list with none of them has only one recording, or is one that no link draws from.
                document[key] = _distinct(resolved[key], own) or value
            elif not key.endswith("_options"):
                _draw_only_from(value, resolved.get(key), own)
