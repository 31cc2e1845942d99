"""Asks Optuna which settings to try next. This is the only module that imports it.

Trials go in rounds, whose runs share the cores. What a round tries follows from the seed and from the results of the
earlier rounds alone. So a search that was stopped and resumed tries what it would have tried in one go, on any number
of cores, and no state of Optuna's needs to be stored.
"""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from testbed.scenario.seeds import derive_seed
from testbed.tuning.ranges import Varied

_ASKS = 5
"""How often Optuna is asked for a setting that is new, before one is drawn at random. The figure is our choice."""

Positions = tuple[int, ...]
"""A setting: for each varied key, the position of its value among that key's values."""


class Tried(NamedTuple):
    """A setting with its result."""

    positions: Positions
    loss: float
    """Less is better. It is infinite for a setting that failed, so that the search moves away from it."""


def count_settings(varied: Sequence[Varied]) -> int:
    return math.prod(len(each.values) for each in varied)


def _distribution(varied: Varied) -> BaseDistribution:
    if varied.is_range:
        return IntDistribution(0, len(varied.values) - 1)
    return CategoricalDistribution(list(range(len(varied.values))))


def next_round(varied: Sequence[Varied], earlier: Sequence[Tried], size: int, seed: int) -> list[Positions]:
    """Returns `size` settings that have not been tried, or all that are left."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    round_seed = derive_seed(seed, "round", len(earlier))
    distributions = {each.key: _distribution(each) for each in varied}
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=round_seed))
    for tried in earlier:
        params = dict(zip(distributions, tried.positions, strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=distributions, value=tried.loss))

    random = Random(round_seed)
    taken = {tried.positions for tried in earlier}

    def new_setting() -> Positions:
        for _ in range(_ASKS):
            params = study.ask(distributions).params
            positions = tuple(params[key] for key in distributions)
            if positions not in taken:
                return positions
        while positions in taken:
            positions = tuple(random.randrange(len(each.values)) for each in varied)
        return positions

    settings = []
    for _ in range(min(size, count_settings(varied) - len(taken))):
        settings.append(new_setting())
        taken.add(settings[-1])
    return settings
