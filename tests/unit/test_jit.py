"""The prefetch policy `jit` and its decision process."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from cache_node.prefetch.jit import mdp
from cache_node.prefetch.jit.mdp import Channel, JitModel
from tests.memory import simulated
from topologies.rates import neighbour_matrix

ACCESS = Channel(np.array([1, 2]), np.array([[0.7, 0.3], [0.4, 0.6]]))
BACKHAUL = Channel(np.array([1, 3]), np.array([[0.5, 0.5], [0.2, 0.8]]))
SIZES = [2, 4]


def paper_channel(states):
    return Channel(np.arange(1, states + 1), np.array(neighbour_matrix(states, 0.9)))


def walked(channel, start, steps, random, count=40_000):
    """The rate in each step of many walks."""
    states, rates, thresholds = np.full(count, start), [], channel.matrix.cumsum(1)
    for _ in range(steps):
        rates.append(channel.rates[states])
        states = (random.random(count)[:, None] > thresholds[states]).sum(1)
    return np.array(rates)


def test_download_times_agree_with_monte_carlo():
    random, access, backhaul = np.random.default_rng(1), paper_channel(6), paper_channel(4)
    near, far = walked(access, 2, 30, random), walked(backhaul, 1, 30, random)
    for channel, start, rates in (
        (access, 2, near),
        (mdp.both(access, backhaul), 2 * 4 + 1, np.minimum(near, far)),
    ):
        assert mdp.unfinished(channel, 33, 30)[1:, start] == pytest.approx((rates.cumsum(0) < 33).mean(1), abs=0.01)
    prefetched = mdp.carried(backhaul, 25, setup=2)
    done = [next(prefetched)[1, :, 25].sum() for _ in range(31)][3:]
    assert done == pytest.approx((far[2:].cumsum(0) >= 25).mean(1), abs=0.01)


def client(rung, latency_s, buffer_s):
    return int(SIZES[rung] / latency_s >= 1 and buffer_s >= 4)


def moves(a, b):
    return [(x, y, ACCESS.matrix[a, x] * BACKHAUL.matrix[b, y]) for x, y in product(range(2), range(2))]


@cache
def stall_chance(left, setup, buffer, a, b, hit):
    if left <= 0 or buffer == 0:
        return float(left > 0)
    rate = 0 if setup else ACCESS.rates[a] if hit else min(ACCESS.rates[a], BACKHAUL.rates[b])
    return sum(p * stall_chance(left - rate, max(setup - 1, 0), buffer - 1, x, y, hit) for x, y, p in moves(a, b))


def brute_value(hit, buffer, rung, a, b, action):
    """Follows every path of both chains, step by step: the download, the pause, then the next download."""

    def pausing(steps, level, asked, fetched, a, b):
        if steps:
            return sum(
                p * pausing(steps - 1, level, asked, fetched + BACKHAUL.rates[b], x, y) for x, y, p in moves(a, b)
            )
        next_hit = action == asked and fetched >= SIZES[asked]
        stall = stall_chance(SIZES[asked], 1 if next_hit else 2, level, a, b, next_hit)
        return asked + 1 - 6 * abs(asked - rung) - 10 * stall

    def downloading(step, left, fetched, a, b):
        if left <= 0:
            level = max(buffer - step, 0) + 3
            return pausing(max(level - 5, 0), min(level, 5), client(rung, step, min(level, 5)), fetched, a, b)
        near, far = ACCESS.rates[a], BACKHAUL.rates[b]
        if hit:
            mine, spare = (near, far) if step >= 1 else (0, 0)
        else:
            mine, spare = (min(near, far), far - min(near, far)) if step >= 2 else (0, 0)
        return sum(p * downloading(step + 1, left - mine, fetched + spare, x, y) for x, y, p in moves(a, b))

    return downloading(0, SIZES[rung], 0, a, b)


def test_the_table_agrees_with_brute_force():
    buffers = [0, 4, 5]
    table = mdp.solve(JitModel(ACCESS, BACKHAUL, SIZES, 1.0, 1, 2, 1, 3, 5, buffers, client))
    for state in product(range(2), range(3), range(2), range(2), range(2)):
        values = [brute_value(state[0], buffers[state[1]], *state[2:], action) for action in range(3)]
        assert table.values[state] == pytest.approx(values, abs=1e-4)
        assert values[table.actions[state]] == pytest.approx(max(values), abs=2e-3)
    assert np.ptp(table.values, axis=-1).max() > 1
    assert table.likelihoods.sum(-1) == pytest.approx(1, abs=1e-5)


def test_it_beats_same_quality_prefetching_on_a_fast_backhaul():
    def hit_rate(policy):
        document = {
            "video": {"ladder": ["300kbit", "600kbit", "1200kbit", "2400kbit"], "segment": "2s", "duration": "600s"},
            "topology": {"access": {"markov": {"max": "3Mbit"}}, "backhaul": {"rate": "24Mbit"}},
            "cache": {"prefetch": policy, "prefetch_after": "fetched"},
            "clients": [{"abr": "fineas", "buffer": "10s"}],
        }
        return simulated(document)[0]["ready_hit_rate"]

    assert hit_rate("jit") > hit_rate("basic") + 5
