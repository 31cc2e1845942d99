"""The Markov decision process of Coutinho et al., solved into a table. docs/papers/jit.md states each assumption.

Time runs in steps and data in units, a unit being what the slowest rate carries in a step. A state is (buffer, rung,
access state, backhaul state, hit) as a download begins. An action is the rung to prefetch for the next segment.

From each state the solver follows the distribution of the download and of the prefetch, a step at a time. Wherever the
download may end, it adds the reward of the client's next request, weighted by that chance. A list in brackets names an
array's axes, where a name that ends in 0 is a state at the download's start.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Client = Callable[[int, float, float], int]
"""From a download's rung and duration, and the buffer at the next request, to the rung of that request."""

BETA = 6.0
"""Equation 1's penalty for each rung of a switch."""
GAMMA = 10.0
"""Equation 1's penalty for a stall."""
_NEGLIGIBLE = 1e-6
"""A chance below this is dropped. Our choice."""
_TIE = 1e-3
"""Actions whose values differ by less are equally good. Our choice."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A link as a Markov chain over its rates."""

    rates: Array
    """Whole units a step, at least 1."""
    matrix: Array

    def power(self, steps: int) -> Array:
        """Returns the transition matrix over so many steps."""
        return np.linalg.matrix_power(self.matrix, steps)


def both(access: Channel, backhaul: Channel) -> Channel:
    """Returns the channel that a miss runs on: the slower of two independent ones. States are pairs, flattened."""
    return Channel(np.minimum.outer(access.rates, backhaul.rates).ravel(), np.kron(access.matrix, backhaul.matrix))


def unfinished(channel: Channel, size: int, steps: int) -> Array:
    """[n, c]: the chance that `size` units take more than n steps from state c. Equations 2 and 3, by recursion."""
    left = np.arange(size + 1)[:, None]
    after = np.maximum(left - channel.rates, 0)
    chance = np.broadcast_to(left > 0, after.shape).astype(float)
    chances = [chance[size]]
    for _ in range(steps):
        chance = np.take_along_axis(chance @ channel.matrix.T, after, axis=0)
        chances.append(chance[size])
    return np.array(chances)


def _shifted(mass: Array, units: int) -> Array:
    """Moves mass along the last axis, whose last place stands for that much or more."""
    if not units:
        return mass
    moved = np.zeros(mass.shape, mass.dtype)
    units = min(units, mass.shape[-1] - 1)
    moved[..., units:] = mass[..., : mass.shape[-1] - units]
    moved[..., -1] += mass[..., mass.shape[-1] - units :].sum(-1)
    return moved


def carried(channel: Channel, most: int, setup: int) -> Iterator[Array]:
    """After 0, 1, 2... steps, [c0, c, y]: the chance of state c with y units carried, from c0. Equation 4."""
    mass = np.zeros((len(channel.rates), len(channel.rates), most + 1))
    mass[:, :, 0] = np.eye(len(channel.rates))
    while True:
        yield mass
        if setup <= 0:
            mass = np.stack([_shifted(mass[:, state], rate) for state, rate in enumerate(channel.rates)], axis=1)
        mass = channel.matrix.T @ mass
        setup -= 1


@dataclass(frozen=True, eq=False)
class JitModel:
    """The decision process for one ladder and one pair of links."""

    access: Channel
    backhaul: Channel
    sizes: list[int]
    """A segment's size at each rung, in units."""
    step_s: float
    hit_setup: int
    """The steps that pass before a hit's first byte. The next two are the same for a miss and a prefetch."""
    miss_setup: int
    prefetch_setup: int
    segment_steps: int
    request_steps: int
    """The buffer at which the client makes its next request."""
    buffers: list[int]
    """The levels, in steps, that the table has rows for."""
    client: Client


@dataclass(frozen=True, eq=False)
class Solution:
    """The solved table. Each array is indexed [hit, buffer, rung, access, backhaul, ...]."""

    values: Array
    """Equation 5's sum for each action; the last is to abstain."""
    likelihoods: Array
    """The chance that the client asks for each rung next."""
    actions: Array


class _Solver:
    """Adds up the expected reward of each state and action, over all the ways in which a download can end."""

    def __init__(self, model: JitModel) -> None:
        self.model = model
        self.shape = len(model.access.rates), len(model.backhaul.rates)
        self.most = max(model.sizes)
        rungs = len(model.sizes)
        full = model.request_steps + 1
        shape = (2, len(model.buffers), rungs, *self.shape, rungs)
        self.base = np.zeros(shape[:-1])
        """The expected reward with no prefetch."""
        self.gains = np.zeros(shape)
        """What prefetching each rung adds to that."""
        self.hits = np.zeros(shape)
        """The chance that prefetching each rung gives a hit."""
        self.likelihoods = np.zeros(shape)
        # Equation 6: the chance that a rung outlasts a buffer, [rung][buffer, access, backhaul].
        pair = both(model.access, model.backhaul)
        self.stall_on_miss = [
            self._stalls(pair, size, model.miss_setup, full).reshape(full, *self.shape) for size in model.sizes
        ]
        self.stall_on_hit = [
            self._stalls(model.access, size, model.hit_setup, full)[:, :, None] for size in model.sizes
        ]
        self._payoffs: dict[tuple[int, int, int], tuple[Array, Array]] = {}
        self._outcomes: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        waiting = carried(model.backhaul, self.most, 0)
        self._in_wait = [next(waiting) for _ in range(model.segment_steps + 1)]

    @staticmethod
    def _stalls(channel: Channel, size: int, setup: int, levels: int) -> Array:
        sending = unfinished(channel, size, levels) @ channel.power(setup).T
        return np.concatenate([np.ones((setup, len(channel.rates))), sending])[:levels]

    def _payoff(self, rung: int, level: int, wait: int) -> tuple[Array, Array]:
        """For a client that waits and then asks for `rung` at buffer `level`, by the state as its download ends.

        First [access, backhaul]: the chance of a stall on a miss. Then [2, access, backhaul, units prefetched]: the
        chance of a hit, and by how much prefetching that rung lowers the chance of a stall.
        """
        if (rung, level, wait) not in self._payoffs:
            model = self.model
            on_miss = self.stall_on_miss[rung][level]
            access = model.access.power(wait)
            at_least = np.flip(np.cumsum(np.flip(self._in_wait[wait], -1), -1), -1)
            done = at_least[:, :, np.maximum(model.sizes[rung] - np.arange(self.most + 1), 0)]
            spared = np.einsum("ab,cby->acy", access @ (on_miss - self.stall_on_hit[rung][level]), done)
            hit = np.broadcast_to(done.sum(1), spared.shape)
            self._payoffs[rung, level, wait] = (
                access @ on_miss @ model.backhaul.power(wait).T,
                np.stack([hit, spared]).astype(np.float32),
            )
        return self._payoffs[rung, level, wait]

    def _outcomes_of(self, rung: int, steps: int) -> list[tuple[int, int, int]]:
        """For each buffer: the rung that the client asks for next, the buffer then, and how long it waits first."""
        if (rung, steps) not in self._outcomes:
            model = self.model
            levels = [max(buffer - steps, 0) + model.segment_steps for buffer in model.buffers]
            pairs = [(min(level, model.request_steps), max(level - model.request_steps, 0)) for level in levels]
            found = [
                (model.client(rung, steps * model.step_s, level * model.step_s), level, wait) for level, wait in pairs
            ]
            self._outcomes[rung, steps] = found
        return self._outcomes[rung, steps]

    def _add_endings(self, hit: int, rung: int, steps: int, ends: Array) -> None:
        """Adds the rewards of the downloads that take just `steps`.

        `ends` is their chance, as [access0, backhaul0, access, backhaul, units prefetched].
        """
        outcomes = self._outcomes_of(rung, steps)
        payoffs = [self._payoff(*outcome) for outcome in outcomes]
        rows = np.arange(len(outcomes))
        asked = np.array([next_rung for next_rung, _, _ in outcomes])
        front = ends.shape[:2]
        flat = ends.reshape(ends.shape[0] * ends.shape[1], -1)
        by_state = ends.sum(-1).reshape(len(flat), -1)
        chance = by_state.sum(-1).reshape(front)
        stalls = (np.array([payoff[0].ravel() for payoff in payoffs]) @ by_state.T).reshape(-1, *front)
        weights = np.array([payoff[1] for payoff in payoffs], dtype=flat.dtype).reshape(2 * len(rows), -1)
        hits, spared = np.moveaxis((weights @ flat.T).reshape(-1, 2, *front), 1, 0)
        # Equation 1, with rungs counted from 1 as the quality.
        rewards = asked + 1 - BETA * np.abs(asked - rung)
        self.base[hit, :, rung] += rewards[:, None, None] * chance - GAMMA * stalls
        self.likelihoods[hit, rows, rung, :, :, asked] += chance
        self.hits[hit, rows, rung, :, :, asked] += hits
        self.gains[hit, rows, rung, :, :, asked] += GAMMA * spared

    def after_hits(self) -> None:
        """Fills in the states of a hit, whose download and prefetch run independently on their own links."""
        model = self.model
        client = carried(model.access, self.most, model.hit_setup)
        prefetch = carried(model.backhaul, self.most, model.prefetch_setup)
        before = next(client)
        next(prefetch)
        for steps, (now, fetched) in enumerate(zip(client, prefetch, strict=True), 1):
            for rung, size in enumerate(model.sizes):
                ending = now[:, :, size:].sum(-1) - before[:, :, size:].sum(-1) @ model.access.matrix
                if ending.max() > _NEGLIGIBLE:
                    ends = ending.astype(np.float32)[:, None, :, None, None] * fetched.astype(np.float32)[None, :, None]
                    self._add_endings(1, rung, steps, ends)
            if now[:, :, :-1].sum((1, 2)).max() < _NEGLIGIBLE:
                return
            before = now

    def after_misses(self) -> None:
        """Fills in the states of a miss, whose download shares the backhaul with the prefetch."""
        model = self.model
        walks = [self._miss_from(start) for start in range(self.shape[1])]
        for steps, endings in enumerate(zip_longest(*walks, fillvalue={}), model.miss_setup + 1):
            for rung in sorted({rung for ending in endings for rung in ending}):
                ends = np.zeros((*self.shape, *self.shape, self.most + 1), np.float32)
                for start, ending in enumerate(endings):
                    if rung in ending:
                        ends[:, start] = np.moveaxis(ending[rung], 2, 0)
                self._add_endings(0, rung, steps, ends)

    def _miss_from(self, start: int) -> Iterator[dict[int, Array]]:
        """The prefetch gets what the client leaves of the backhaul, so the two are followed together.

        For each step, by rung, the downloads that end in it: [access, backhaul, access0, units prefetched].
        """
        model = self.model
        accesses, backhauls = self.shape
        access = model.access.matrix.T.astype(np.float32)
        backhaul = model.backhaul.matrix.T.astype(np.float32)
        rates = np.minimum.outer(model.access.rates, model.backhaul.rates).tolist()
        backhaul_rates = model.backhaul.rates.tolist()
        # [access, backhaul, access0, units delivered beyond `least`, units prefetched]
        mass = np.zeros((accesses, backhauls, accesses, 1, self.most + 1), np.float32)
        mass[..., 0, 0] = (
            model.access.power(model.miss_setup).T[:, None] * model.backhaul.power(model.miss_setup)[start][:, None]
        )
        least = 0
        ones = np.ones(self.most + 1, np.float32)
        while True:
            alive = (mass.reshape(-1, len(ones)) @ ones).reshape(mass.shape[:-1]).max(2) > _NEGLIGIBLE
            kept = np.flatnonzero(alive.any((0, 1))).tolist()
            if not kept:
                return
            # Only the span of delivered units that has any chance is carried on.
            mass = mass[:, :, :, kept[0] : kept[-1] + 1]
            least += kept[0]
            width = mass.shape[3]
            moved = np.zeros(
                (*mass.shape[:3], min(width + model.access.rates.max(), self.most - least), len(ones)), np.float32
            )
            ending: dict[int, Array] = defaultdict(
                lambda: np.zeros((accesses, backhauls, accesses, len(ones)), np.float32)
            )
            for a, b in np.argwhere(alive.any(-1)).tolist():
                rate = rates[a][b]
                part = _shifted(mass[a, b], backhaul_rates[b] - rate)
                place = moved[a, b, :, rate : rate + width]
                place[...] = part[:, : place.shape[1]]
                for rung, size in enumerate(model.sizes):
                    if 0 < size - least < width + rate:
                        ending[rung][a, b] = part[:, max(size - least - rate, 0) : size - least].sum(1)
            mass = _stepped(moved, access, backhaul)
            yield {rung: _stepped(each, access, backhaul) for rung, each in ending.items()}


def _stepped(mass: Array, access: Array, backhaul: Array) -> Array:
    """Moves both channels on by one step. They are the first two axes of `mass`."""
    flat = backhaul @ mass.reshape(len(access), len(backhaul), -1)
    return np.asarray(access @ flat.reshape(len(access), -1)).reshape(mass.shape)


def solve(model: JitModel) -> Solution:
    """Returns the best action for each state."""
    solver = _Solver(model)
    solver.after_hits()
    solver.after_misses()
    gains = np.concatenate([solver.gains, np.zeros_like(solver.gains[..., :1])], -1)
    # With a safe buffer every action has the same value. The likeliest hit is then taken, and none if none can be.
    hits = np.concatenate([solver.hits, np.full_like(solver.hits[..., :1], _TIE)], -1)
    actions = np.where(gains >= gains.max(-1, keepdims=True) - _TIE, hits, -math.inf).argmax(-1)
    return Solution(solver.base[..., None] + gains, solver.likelihoods, actions)
