"""A family of plain ABR rules, and a belief about which of them one viewer follows.

Each rule works out a wanted rate, and takes the highest rung within it. None is the code of a real ABR. The family is
a grid over the fields of `Rule`. After each request, every rule is charged for how far its choice was off, and the
one with the least error, prior included, is believed.

`Rule.choose` and `all_choices` must agree: the second is the first for all rules at once, on arrays.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from players.abr import Download, average_bps, harmonic_mean_bps, highest_rung

# The grid: the values that each field of `Rule` takes.
WINDOWS = (1, 3, 5, 10, 20)
_SAFETIES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15)
_GAINS = (0.0, 0.7, 1.5)
_LOWS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.5, 8.0)
_WIDTHS = (1.0, 1.7, 2.5, 3.5, 5.0, 7.0)
_ANY_STEP = 99
_CLIMBS = ((_ANY_STEP, 1), (1, 1), (1, 2), (2, 2))
"""Pairs of `step` and `wait`."""
_FALLS = ((1.0, math.inf), (0.7, math.inf), (1.0, 0.6))
"""Pairs of `hold` and `guard`."""

_MEMORY = 0.95
"""The share of a rule's error that is left after one more request."""
_SURPRISE = 2.0
"""The error for each rung by which a rule is off."""
_MAX_OFF = 2
"""A rule counts as off by at most so many rungs."""
_MAX_SHARE = 1.001
"""It is just above 1, so that rounding cannot keep a rule that goes by the buffer from the top rung."""


class Rule(NamedTuple):
    """One ABR rule. With a `window`, it goes by the throughput. Without one, it goes by the buffer alone."""

    window: int = 0
    """How many downloads it averages."""
    harmonic: bool = True
    """Whether it takes their harmonic mean, or else their bits over their seconds."""
    safety: float = 0.0
    """The share of the mean throughput that it wants."""
    gain: float = 0.0
    """By how much a full buffer makes it bolder than an empty one, as a power of e."""
    low: float = 0.0
    """The buffer, in segments, up to which it takes the lowest rung. `width` more take it to the highest."""
    width: float = 1.0
    geometric: bool = False
    """Whether the rate in between rises by equal factors, or else by equal amounts."""
    step: int = _ANY_STEP
    """The most rungs that it climbs at once."""
    wait: int = 1
    """How many segments it takes at one rung before it climbs."""
    hold: float = 1.0
    """It stays on a rung for as long as it wants this share of its bitrate."""
    guard: float = math.inf
    """It does not fall while more than this share of its buffer is filled."""

    def choose(self, ladder: Sequence[int], history: Sequence[Download], segments: float, filled: float) -> int:
        """Returns the next rung. The buffer holds `segments`, which is the share `filled` of its most."""
        last = min(history[-1].rung, len(ladder) - 1)
        if self.window:
            wanted = self.safety * _mean_bps(history, self.window, self.harmonic) * math.exp(self.gain * (filled - 0.5))
        else:
            share = min((segments - self.low) / self.width, _MAX_SHARE)
            wanted = ladder[0] * (ladder[-1] / ladder[0]) ** share if self.geometric else _between(ladder, share)
        rung = highest_rung(ladder, wanted)
        if rung < last:
            holds_on = wanted >= self.hold * ladder[last] or filled > self.guard
            return last if holds_on else rung
        if _stayed(history) < self.wait:
            return last
        return min(rung, last + self.step)


def _stayed(history: Sequence[Download]) -> int:
    """Returns for how many segments the viewer has been on its rung, counting no further than 2."""
    if len(history) > 1 and history[-2].rung == history[-1].rung:
        return 2
    return 1


def _between(ladder: Sequence[int], share: float) -> float:
    return ladder[0] + (ladder[-1] - ladder[0]) * share


def _mean_bps(history: Sequence[Download], window: int, harmonic: bool) -> float:
    if harmonic:
        return harmonic_mean_bps(history, window)
    return average_bps(history, window)


def _unlikelihood(rule: Rule) -> float:
    """Returns a rule's prior error. Before anything is seen, the plainest rules count as the most likely."""
    if not rule.step:
        return 0.5
    if rule.window:
        odd = abs(math.log(rule.safety / 0.85)) + abs(math.log(rule.window / 5)) / 4 + rule.gain / 2
    else:
        odd = 0.5 + abs(rule.low - 3) / 10 + abs(rule.width - 4) / 10
    refinements = [rule.step < _ANY_STEP, rule.wait > 1, rule.hold < 1, rule.guard < 1]
    return odd + sum(refinements) / 4


_MEANS = [(window, True) for window in WINDOWS] + [(10, False)]
_BY_THROUGHPUT = [
    Rule(*mean, safety, gain, step=step, wait=wait, hold=hold, guard=guard)
    for mean, safety, gain, (step, wait), (hold, guard) in product(_MEANS, _SAFETIES, _GAINS, _CLIMBS, _FALLS)
]
_BY_BUFFER = [
    Rule(low=low, width=width, geometric=geometric, hold=hold)
    for low, width, geometric, hold in product(_LOWS, _WIDTHS, (False, True), (1.0, 0.7))
]
STEADY = Rule(step=0, hold=-math.inf)
"""It keeps its rung. This is what remains for a viewer that no other rule explains."""
RULES = [*_BY_THROUGHPUT, *_BY_BUFFER, STEADY]
_PRIOR = np.array([_unlikelihood(rule) for rule in RULES], np.float32)

# The same grid as arrays, for `all_choices`.
_MEAN_AT, _SAFETY, _GAIN = map(np.array, zip(*product(range(len(_MEANS)), _SAFETIES, _GAINS), strict=True))
_HOLD, _GUARD = map(np.array, zip(*_FALLS, strict=True))
_STEPS = {stayed: np.array([[step * (stayed >= wait)] for step, wait in _CLIMBS]) for stayed in (1, 2)}
_LOW, _WIDTH, _GEOMETRIC, _BUFFER_HOLD = np.array(
    [(rule.low, rule.width, rule.geometric, rule.hold) for rule in _BY_BUFFER]
).T.copy()


def all_choices(ladder: Sequence[int], history: Sequence[Download], segments: float, filled: float) -> np.ndarray:
    """Returns what `Rule.choose` gives for each of `RULES`, in that order."""
    last = min(history[-1].rung, len(ladder) - 1)
    bounds = np.array(ladder[1:])

    def rung_or_held(wanted: np.ndarray, hold: np.ndarray) -> np.ndarray:
        """Returns the highest rung within each wanted rate, or the last rung where a rule holds on to that."""
        held = last * (wanted >= hold * ladder[last])
        return np.asarray(np.maximum(bounds.searchsorted(wanted, side="right"), held))

    means_bps = np.array([_mean_bps(history, *mean) for mean in _MEANS])
    wanted = _SAFETY * means_bps[_MEAN_AT] * np.exp(_GAIN * (filled - 0.5))
    # Its axes are the wanted rate, the way of climbing and the way of falling.
    # Above its guard, a rule's hold is 0, so that it holds on at any rate.
    by_throughput = np.minimum(
        rung_or_held(wanted[:, None, None], _HOLD * (filled <= _GUARD)), last + _STEPS[_stayed(history)]
    )
    shares = np.minimum((segments - _LOW) / _WIDTH, _MAX_SHARE)
    wanted = np.where(
        _GEOMETRIC, ladder[0] * (ladder[-1] / ladder[0]) ** shares, ladder[0] + (ladder[-1] - ladder[0]) * shares
    )
    return np.concatenate([by_throughput.ravel(), rung_or_held(wanted, _BUFFER_HOLD), [last]])


class Belief:
    """How well each rule has explained one viewer's requests, the latest counting most."""

    def __init__(self) -> None:
        self._errors = np.zeros(len(RULES), np.float32)
        self.rule = RULES[int(_PRIOR.argmin())]
        """The most likely."""

    def learn(self, choices: np.ndarray, rung: int) -> None:
        """Charges each rule for how far its choice was from the rung that the viewer asked for."""
        self._errors *= _MEMORY
        self._errors += _SURPRISE * np.minimum(abs(choices - rung), _MAX_OFF)
        self.rule = RULES[int((self._errors + _PRIOR).argmin())]
