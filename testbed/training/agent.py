"""A synchronous actor-critic that learns as its transitions come in.

The critic values every action, and learns from a replay of all transitions; the actor climbs its advantages.
Both lower the variance of A3C, whose single samples are drowned by the outages of real traces.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.misc import flatten
from autograd.tracer import getval

from cache_node.lfbm.model import Layers, forward
from cache_node.lfbm.state import STATE_SIZE

DISCOUNT = 0.9
_HIDDEN = (32, 32)
_BATCH, _TRANSITIONS_A_STEP, _REPLAY = 256, 12, 2**19
_RATE, _TARGET_RATE = 0.003, 0.02
_ENTROPY = 0.3
_VALUE_SCALE = 1 / (1 - DISCOUNT)
_MASKED = -1e9


class Decision(NamedTuple):
    """What the cache saw, what it could do, and what it did."""

    state: Sequence[float]
    allowed: Sequence[bool]
    action: int


class Transition(NamedTuple):
    """A decision, the reward that followed, and the same viewer's next decision."""

    decision: Decision
    reward: float
    """Discounted, over the segments up to the session's next decision."""
    discount: float
    """For the value of that decision; 0 if the session ended first."""
    following: Decision


def _layers(random: np.random.Generator, sizes: Sequence[int]) -> Layers:
    layers = [(random.normal(0, wide**-0.5, (wide, narrow)), np.zeros(narrow)) for wide, narrow in pairwise(sizes)]
    return [*layers[:-1], (0.01 * layers[-1][0], layers[-1][1])]


def _judge(critic: Layers, states: Any, allowed: Any) -> tuple[Any, Any, Any]:
    """Each state's value, its scale, and the actions' advantages in that scale.

    Values in an outage are a hundred times the usual, and so are their errors. The critic also sees which actions are
    allowed, since what is stored now tells what will be.
    """
    outputs = forward(critic, np.hstack([states, allowed]), anp.tanh)
    return _VALUE_SCALE * anp.sinh(outputs[:, :1]), np.cosh(getval(outputs)[:, :1]), outputs[:, 1:]


def _log_chances(actor: Layers, states: Any, allowed: Any) -> Any:
    scores = forward(actor, states, anp.tanh) + np.where(allowed, 0.0, _MASKED)
    scores = scores - getval(scores).max(axis=1, keepdims=True)
    return scores - anp.log(anp.sum(anp.exp(scores), axis=1, keepdims=True))


class Agent:
    """The actor and the critic, which learn from transitions."""

    def __init__(self, actions: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        actor = _layers(self._random, [STATE_SIZE, *_HIDDEN, actions])
        critic = _layers(self._random, [STATE_SIZE + actions, *_HIDDEN, 1 + actions])
        self._weights, self._unflatten = flatten([actor, critic])
        self._lagging = self._weights
        self.actor: Layers = actor
        """Changed in place."""
        self.left = 1.0
        """The share of the training that is still to come. The step size and the urge to explore fall with it."""
        self._splits = np.cumsum([STATE_SIZE, actions, 1, 1, 1, STATE_SIZE])
        self._replay = np.zeros((_REPLAY, self._splits[-1] + actions))
        self._mean = self._square = np.zeros_like(self._weights)
        self._steps = self._seen = 0

    def learn(self, transition: Transition) -> None:
        (state, allowed, action), reward, discount, following = transition
        row = [*state, *allowed, action, reward, discount, *following.state, *following.allowed]
        self._replay[self._seen % _REPLAY] = row
        self._seen += 1
        if self._seen % _TRANSITIONS_A_STEP == 0:
            self._descend(self._gradient(self._replay[self._random.integers(min(self._seen, _REPLAY), size=_BATCH)]))

    def _gradient(self, batch: Any) -> Any:
        states, allowed, actions, rewards, discounts, *following = np.split(batch, self._splits, axis=1)
        values, scales, advantages = _judge(self._unflatten(self._lagging)[1], *following)
        expected = np.sum(np.exp(_log_chances(self.actor, *following)) * advantages, axis=1, keepdims=True)
        targets, taken = rewards + discounts * (values + scales * expected), actions == np.arange(allowed.shape[1])

        def loss(weights: Any) -> Any:
            actor, critic = self._unflatten(weights)
            values, scales, advantages = _judge(critic, states, allowed)
            errors = (values - targets) / scales + anp.sum(advantages * taken, axis=1, keepdims=True)
            logs = _log_chances(actor, states, allowed) * allowed
            gains = anp.exp(logs) * allowed * (getval(advantages) - _ENTROPY * max(self.left, 0.1) * logs)
            return anp.mean(errors**2) - anp.mean(anp.sum(gains, axis=1))

        return grad(loss)(self._weights)

    def _descend(self, gradient: Any) -> None:
        """Adam (Kingma and Ba), a step at a time, which autograd's own cannot be asked for."""
        self._steps += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        self._square = 0.999 * self._square + 0.001 * gradient**2
        step = self._mean / (1 - 0.9**self._steps) / (np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-8)
        self._weights = self._weights - _RATE * max(self.left, 0.1) * step
        self._lagging = self._lagging + _TARGET_RATE * (self._weights - self._lagging)
        self.actor[:] = self._unflatten(self._weights)[0]
