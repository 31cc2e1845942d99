"""Sets a difference on real TCP beside the simulator's, and says what follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from testbed.confirming.headline import Difference

STANDS = "stands"
REVERSED = "reversed"
UNTOLD = "cannot be told"


class Verdict(NamedTuple):
    """One of the three words above, and why."""

    word: str
    reason: str


@dataclass(frozen=True)
class Comparison:
    """One pair of the headline: `system` less `other`."""

    system: str
    other: str
    reported: Difference
    """In all of the simulator's runs. This is the claim."""
    simulated: Difference
    """In those of them that were done again."""
    real: Difference

    @property
    def is_claimed(self) -> bool:
        """Whether the simulator found a difference. Where nothing is drawn, its one sample is all that there is."""
        if self.reported.samples == 1:
            return self.reported.mean != 0
        return self.reported.is_clear

    @property
    def verdict(self) -> Verdict:
        real = self.real
        if real.invalid_pairs:
            # The runs that fail may be just those in which a system does badly.
            return Verdict(UNTOLD, f"runs failed on real TCP, in {real.invalid_pairs} of the pairs")
        if real.samples < 2:
            return Verdict(UNTOLD, "one sample gives no interval")
        if not real.is_clear:
            if self.is_claimed:
                return Verdict(UNTOLD, "on real TCP the interval includes zero")
            return Verdict(UNTOLD, "neither the simulator nor real TCP finds a clear difference")
        ahead, behind = (self.system, self.other) if real.mean > 0 else (self.other, self.system)
        lead = f"on real TCP {ahead} is clearly ahead of {behind}"
        if real.mean * self.reported.mean > 0:
            return Verdict(STANDS, lead)
        if real.mean * self.simulated.mean > 0:
            return Verdict(UNTOLD, f"{lead}, but so it is in the simulator on this sample, unlike on all runs")
        return Verdict(REVERSED, f"{lead}, unlike in the simulator")


def overall(comparisons: Sequence[Comparison]) -> str:
    """The conclusion stands if no pair is reversed, and every difference that the simulator found is found again."""
    if any(each.verdict.word == REVERSED for each in comparisons):
        return REVERSED
    claims = [each for each in comparisons if each.is_claimed] or comparisons
    if all(each.verdict.word == STANDS for each in claims):
        return STANDS
    return UNTOLD
