"""A synchronous actor-critic that learns as its transitions come in. It stands in for the LFBM paper's A3C.

The actor gives each allowed action a probability. The critic gives a state a value, and each action an advantage over
that. Every few transitions, both take one step of Adam on a batch drawn from a replay buffer:

- The critic moves towards the reward plus the discounted value of the next state under the actor's probabilities. That
  value comes from a target network, which is a copy of the critic that follows it slowly.
- The actor moves towards the actions with the higher advantages, and gets a bonus for entropy so that it explores.

Valuing every action and replaying both lower the variance of A3C, whose single samples are drowned by the outages of
real traces. The constants are our choice, except where they say otherwise.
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
_HIDDEN_SIZES = (32, 32)
_BATCH_SIZE = 256
_TRANSITIONS_A_STEP = 12
_REPLAY_SIZE = 2**19
_LEARNING_RATE = 0.003
_TARGET_RATE = 0.02
"""The share of its distance from the critic that the target network makes up in a step."""
_ENTROPY_WEIGHT = 0.3
_MIN_ANNEALING = 0.1
"""The learning rate and the entropy's weight fall to this share of their first values."""
_VALUE_SCALE = 1 / (1 - DISCOUNT)
"""The value of a reward of 1 at every segment."""
_MASKED = -1e9
"""Added to the score of an action that is not allowed, which makes its probability 0."""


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


def _initial_layers(random: np.random.Generator, sizes: Sequence[int]) -> Layers:
    """Returns random layers. The last one's weights are small, so that all actions start about equal."""
    layers = []
    for inputs, outputs in pairwise(sizes):
        layers.append((random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)))
    last_weights, last_biases = layers[-1]
    return [*layers[:-1], (0.01 * last_weights, last_biases)]


def _evaluate(critic: Layers, states: Any, allowed: Any) -> tuple[Any, Any, Any]:
    """Returns each state's value, its scale, and the actions' advantages in that scale.

    Values in an outage are a hundred times the usual, and so are their errors. The critic also sees which actions are
    allowed, since what is stored now tells what will be.
    """
    outputs = forward(critic, np.hstack([states, allowed]), anp.tanh)
    values = _VALUE_SCALE * anp.sinh(outputs[:, :1])
    scales = np.cosh(getval(outputs)[:, :1])
    return values, scales, outputs[:, 1:]


def _log_probabilities(actor: Layers, states: Any, allowed: Any) -> Any:
    """Returns the log of the softmax of the actor's scores."""
    scores = forward(actor, states, anp.tanh) + np.where(allowed, 0.0, _MASKED)
    # With the highest score at 0, exp cannot overflow.
    scores = scores - getval(scores).max(axis=1, keepdims=True)
    return scores - anp.log(anp.sum(anp.exp(scores), axis=1, keepdims=True))


class _Adam:
    """Kingma and Ba's Adam, with its usual constants. Autograd's own cannot be asked for one step at a time."""

    def __init__(self, weights: Any) -> None:
        self._mean = np.zeros_like(weights)
        self._mean_square = np.zeros_like(weights)
        self._steps = 0

    def step(self, gradient: Any) -> Any:
        """Returns what to take off the weights, at a learning rate of 1."""
        self._steps += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        self._mean_square = 0.999 * self._mean_square + 0.001 * gradient**2
        unbiased_mean = self._mean / (1 - 0.9**self._steps)
        unbiased_square = self._mean_square / (1 - 0.999**self._steps)
        return unbiased_mean / (np.sqrt(unbiased_square) + 1e-8)


class Agent:
    """The actor and the critic, which learn from transitions."""

    def __init__(self, actions: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        actor = _initial_layers(self._random, [STATE_SIZE, *_HIDDEN_SIZES, actions])
        critic = _initial_layers(self._random, [STATE_SIZE + actions, *_HIDDEN_SIZES, 1 + actions])
        self.actor: Layers = actor
        """It is changed in place, so a model that holds this list acts on all that has been learnt."""
        self.share_left = 1.0
        """The share of the training that is still to come. The learning rate and the entropy's weight fall with it."""
        # Both networks' weights are kept as one vector.
        self._weights, self._unflatten = flatten([actor, critic])
        self._target_weights = self._weights
        self._adam = _Adam(self._weights)
        # A row of the replay buffer is a transition, in the order that `learn` writes it. These are its fields' starts.
        self._field_starts = np.cumsum([STATE_SIZE, actions, 1, 1, 1, STATE_SIZE])
        self._replay = np.zeros((_REPLAY_SIZE, self._field_starts[-1] + actions))
        self._transitions = 0

    def learn(self, transition: Transition) -> None:
        """Stores the transition in place of the oldest, and takes a step if one is due."""
        self._replay[self._transitions % _REPLAY_SIZE] = [
            *transition.decision.state,
            *transition.decision.allowed,
            transition.decision.action,
            transition.reward,
            transition.discount,
            *transition.following.state,
            *transition.following.allowed,
        ]
        self._transitions += 1
        if self._transitions % _TRANSITIONS_A_STEP == 0:
            rows = self._random.integers(min(self._transitions, _REPLAY_SIZE), size=_BATCH_SIZE)
            self._descend(self._gradient(self._replay[rows]))

    @property
    def _annealing(self) -> float:
        return max(self.share_left, _MIN_ANNEALING)

    def _target_values(self, states: Any, allowed: Any) -> Any:
        """Returns what the target network expects of these states, if the actor chooses in them."""
        _, critic = self._unflatten(self._target_weights)
        values, scales, advantages = _evaluate(critic, states, allowed)
        probabilities = np.exp(_log_probabilities(self.actor, states, allowed))
        return values + scales * np.sum(probabilities * advantages, axis=1, keepdims=True)

    def _gradient(self, batch: Any) -> Any:
        fields = np.split(batch, self._field_starts, axis=1)
        states, allowed, actions, rewards, discounts, next_states, next_allowed = fields
        targets = rewards + discounts * self._target_values(next_states, next_allowed)
        taken = actions == np.arange(allowed.shape[1])

        def loss(weights: Any) -> Any:
            actor, critic = self._unflatten(weights)
            values, scales, advantages = _evaluate(critic, states, allowed)
            errors = (values - targets) / scales + anp.sum(advantages * taken, axis=1, keepdims=True)
            logs = _log_probabilities(actor, states, allowed) * allowed
            # getval keeps the actor's term from changing the critic.
            gains = anp.exp(logs) * allowed * (getval(advantages) - _ENTROPY_WEIGHT * self._annealing * logs)
            return anp.mean(errors**2) - anp.mean(anp.sum(gains, axis=1))

        return grad(loss)(self._weights)

    def _descend(self, gradient: Any) -> None:
        self._weights = self._weights - _LEARNING_RATE * self._annealing * self._adam.step(gradient)
        self._target_weights = self._target_weights + _TARGET_RATE * (self._weights - self._target_weights)
        actor, _ = self._unflatten(self._weights)
        self.actor[:] = actor
