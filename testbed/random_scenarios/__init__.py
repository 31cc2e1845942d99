"""Scenarios drawn at random, so that a model or a policy can be judged on settings that nobody chose for it.

A seed fixes a draw. Seeds take the families in turn, so any run of consecutive seeds covers them evenly. The ranges
are stated where they are drawn from: `parts` has those that all families share, and `families` the others.
"""

from random import Random
from typing import Any, NamedTuple

from testbed.random_scenarios.families import FAMILIES

VERSION = 1
"""The version of the ranges. Any change that gives a seed another scenario raises it."""

__all__ = ["FAMILIES", "VERSION", "Draw", "draw"]


class Draw(NamedTuple):
    """One random scenario."""

    seed: int
    family: str
    scenario: dict[str, Any]
    """The keys of a scenario file, as `testbed.run` takes them. It leaves the cache's policies at their defaults."""


def draw(seed: int) -> Draw:
    """Returns the scenario that this seed stands for."""
    family = list(FAMILIES)[seed % len(FAMILIES)]
    random = Random(f"random scenario {seed}")
    scenario = {"name": f"{family}-{seed}", "seed": seed, **FAMILIES[family](random)}
    return Draw(seed, family, scenario)
