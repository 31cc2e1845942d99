"""Chance in plug-ins, which follows the run's seed so that a run can be repeated."""

import contextlib
import random
import sys
from contextvars import ContextVar
from functools import cached_property
from random import Random

being_made: ContextVar[str] = ContextVar("seed", default="")
"""The seed of the plug-in whose constructor is running."""


class Seeded:
    """What all plug-ins have."""

    @cached_property
    def random(self) -> Random:
        """This instance's own source of chance, seeded from the run."""
        return Random(vars(self).get("_seed_of_run") or being_made.get())


def seed_globals(seed: int, with_numpy: bool = False) -> None:
    """numpy is slow to load, so it is seeded only if it is there already, or `with_numpy`."""
    random.seed(seed)
    if with_numpy or "numpy" in sys.modules:
        with contextlib.suppress(ImportError):
            import numpy.random

            numpy.random.seed(seed % 2**32)
