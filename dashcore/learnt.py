"""A plug-in whose decision is a function from numbers to a number, so that it can be trained."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any


class Learnt(ABC):
    """What the learnt ABR, prefetch policy and response policy share. Only `act` is left for you to write.

    A subclass runs on every backend, and needs no Gymnasium there.
    """

    @abstractmethod
    def act(self, observation: Sequence[float]) -> int:
        """Returns the action for what `observe` gave. During training, the environment's agent answers in its place."""

    @abstractmethod
    def observe(self, subject: Any) -> Sequence[float]:
        """Returns numbers from -10 to 10, and as many of them each time.

        In the built-in observations, a rate is on a logarithmic scale on which the lowest rung is 0 and the highest 1,
        and an unknown rate is -1. Times are in minutes.
        """

    def action_count(self, rungs: int) -> int:
        """Returns how many actions there are, counted from 0: one for each rung, and one more."""
        return rungs + 1

    def decide(self, subject: Any, viewer: str | None, allowed: Sequence[int] | None = None) -> int:
        """Internal: the environment steps in here."""
        return int(self.act(self.observe(subject)))


def in_rungs(rate_bps: float | None, ladder_bps: Sequence[int]) -> float:
    """Puts a rate on a logarithmic scale on which the lowest rung is 0 and the highest 1.

    The result is held between -1 and 3. An unknown rate is -1.
    """
    if not rate_bps:
        return -1.0
    span = math.log(ladder_bps[-1] / ladder_bps[0]) or 1.0  # A ladder of one rung has no span.
    return min(max(math.log(rate_bps / ladder_bps[0]) / span, -1.0), 3.0)


def in_minutes(time_s: float | None) -> float:
    """Puts a time in minutes, of which an observation may hold at most 10. An unknown time is 0."""
    return min((time_s or 0.0) / 60, 10.0)
