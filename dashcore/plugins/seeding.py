"""Seeds the random numbers of plug-ins from the run's seed, so that a run can be repeated."""

import contextlib
import random
import sys
from collections.abc import Mapping
from contextvars import ContextVar
from functools import cached_property
from random import Random
from typing import Any, TypeVar

T = TypeVar("T")

_seed_in_constructor: ContextVar[str] = ContextVar("seed", default="")
"""The seed of the plug-in whose constructor is running, which cannot be stored on the instance before it exists."""


class Seeded:
    """The base of all plug-ins, which gives each a random generator."""

    @cached_property
    def random(self) -> Random:
        """This instance's own source of chance, seeded from the run."""
        return Random(vars(self).get("_seed_of_run") or _seed_in_constructor.get())


def construct(plugin: type[T], options: Mapping[str, Any], seed: str) -> T:
    """Makes an instance whose `random` has this seed, whether it is first used in the constructor or later."""
    token = _seed_in_constructor.set(seed)
    try:
        instance = plugin(**options)
    finally:
        _seed_in_constructor.reset(token)
    if hasattr(instance, "__dict__"):
        # This goes past __setattr__, which a frozen dataclass refuses.
        vars(instance)["_seed_of_run"] = seed
    return instance


def seed_globals(seed: int, with_numpy: bool = False) -> None:
    """Seeds the global generator of `random`, and numpy's if numpy is loaded already or `with_numpy` is set."""
    random.seed(seed)
    if with_numpy or "numpy" in sys.modules:
        with contextlib.suppress(ImportError):
            # Imported here because it is slow to load, and a node's host need not have it.
            import numpy.random

            numpy.random.seed(seed % 2**32)
