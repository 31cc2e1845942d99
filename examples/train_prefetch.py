"""Trains a small prefetch policy in the Gymnasium environment, and runs the same class as any other policy.

python examples/train_prefetch.py sim
sudo .venv/bin/python examples/train_prefetch.py mininet
"""

import sys
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import testbed
from cache_node.prefetch.learnt import LearntPrefetch
from testbed.gym import DashEnv

SCENARIO = {
    "name": "learning",
    "video": {"ladder": ["300kbit", "700kbit", "1500kbit", "3Mbit"], "segment": "2s", "duration": "30s"},
    "topology": {"access": {"rate": "8Mbit"}, "backhaul": {"rate": "20Mbit"}},
}
EPISODES = 60


def state_of(observation: Sequence[float]) -> float:
    """This small policy looks only at the first number, which tells the rung just asked for."""
    return round(float(observation[0]), 2)


def train() -> dict[float, int]:
    """Tries actions at random, and keeps for each state the one after which the next segment was most often a hit."""
    env = DashEnv("prefetch", SCENARIO, reward=lambda arrival: arrival.hit)
    env.action_space.seed(1)
    rewards: defaultdict[tuple[float, int], list[float]] = defaultdict(list)
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=episode)
        done = False
        while not done:
            state, action = state_of(observation), int(env.action_space.sample())
            observation, reward, done, _, _ = env.step(action)
            rewards[state, action].append(reward)
    return dict(sorted(rewards, key=lambda pair: np.mean(rewards[pair])))


class Trained(LearntPrefetch):
    """Looks its action up in the table that training made."""

    table: dict[float, int]

    def act(self, observation: Sequence[float]) -> int:
        return self.table.get(state_of(observation), 0)


if __name__ == "__main__":
    Trained.table = train()
    backend = sys.argv[1] if len(sys.argv) > 1 else "sim"
    results = testbed.run(SCENARIO, backend=backend, set={"cache.prefetch": ["none", "basic", Trained]})
    print(results.summary[["prefetch", "hit_rate"]].to_string(index=False))
