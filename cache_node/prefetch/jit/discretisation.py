"""Turns the links' descriptions, a ladder and an ABR into the whole steps and units of `mdp`, and solves that.

The limits are our choice. They keep the time that a solution takes within bounds.
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from cache_node.prefetch.jit.mdp import Array, Channel, Client, JitModel, solve
from dashcore.units import parse_duration, parse_rate
from players.abr import ABRS, Download, Situation, buffer_capacity_s

MAX_STATES = 24
"""Of the backhaul's chain. The access link's has half as many at most."""
_MAX_PAIRS = 6 * 24
"""Of a state of the access link and one of the backhaul."""
_STEP_S = 0.1
_MAX_UNITS = 64
"""In a segment of the top rung."""
_BUFFER_ROWS = 17
"""The levels of the buffer that the table has rows for."""


class Chain(NamedTuple):
    """A link as a Markov chain, in bit/s and seconds."""

    rates_bps: Array
    matrix: Array
    step_s: float


def markov_chain(described: Mapping[str, Any], max_states: int) -> Chain:
    """Reads a link's description. A chain with too many states is replaced by a coarser one."""
    if "rates" in described:
        rates_bps = np.array([parse_rate(rate) for rate in described["rates"]])
    else:
        max_mbps = max(round(parse_rate(described["max"]) / 1e6), 1)
        rates_bps = np.arange(1, max_mbps + 1) * 1e6
    matrix = described.get("matrix")
    if len(rates_bps) > max_states:
        rates_bps = np.linspace(rates_bps.max() / max_states, rates_bps.max(), max_states)
        matrix = None
    if matrix is None:
        matrix = _random_walk(len(rates_bps), stay=described.get("stay", 0.9))
    return Chain(rates_bps, np.array(matrix, float), parse_duration(described.get("step", f"{_STEP_S}s")))


def _random_walk(states: int, stay: float) -> Array:
    """Returns the matrix of a chain that stays with the chance `stay`, and else moves to a neighbouring state."""
    if states <= 1:
        return np.array([[1.0]])
    moves = np.eye(states, k=1) + np.eye(states, k=-1)
    return np.asarray(stay * np.eye(states) + (1 - stay) * moves / moves.sum(1, keepdims=True))


def _channel(chain: Chain, unit_bps: float, step_s: float) -> Channel:
    """Returns a chain in the model's units and steps."""
    rates = np.maximum(np.rint(chain.rates_bps / unit_bps), 1).astype(int)
    return Channel(rates, np.linalg.matrix_power(chain.matrix, max(round(step_s / chain.step_s), 1)))


def _client(settings: Mapping[str, Any], ladder: Sequence[int], segment_s: float, capacity_s: float) -> Client:
    """Returns the viewer's ABR as a function of its last download alone, which stands for its whole history."""
    abr = ABRS.create(settings["abr"], settings["abr_options"])

    @cache
    def choice(rung: int, latency_s: float, buffer_s: float) -> int:
        history = [Download(rung, ladder[rung] * segment_s / 8, latency_s, 0.0)] * 20
        return abr.choose(Situation(ladder, history, buffer_s, capacity_s, segment_s, remaining=100, now_s=0.0))

    def client(rung: int, latency_s: float, buffer_s: float) -> int:
        # Long downloads are told apart only to a tenth, which spares a costly ABR most of its calls.
        if latency_s > segment_s:
            latency_s = segment_s * 1.1 ** round(math.log(latency_s / segment_s, 1.1))
        return choice(rung, latency_s, buffer_s)

    return client


class SolvedModel:
    """The solved `table` for one viewer's settings and one ladder, with the real values that its indexes stand for."""

    def __init__(self, settings: Mapping[str, Any], ladder: Sequence[int], segment_s: float) -> None:
        access = markov_chain(settings["access"], MAX_STATES // 2)
        backhaul = markov_chain(settings["backhaul"], min(MAX_STATES, _MAX_PAIRS // len(access.rates_bps)))
        self.access_bps = access.rates_bps
        self.backhaul_bps = backhaul.rates_bps

        # The unit of rate divides all rates, unless that would give the slower link more than twelve units.
        all_rates_bps = np.concatenate([self.access_bps, self.backhaul_bps])
        divisor_bps = math.gcd(*(round(rate) for rate in all_rates_bps))
        unit_bps = max(divisor_bps, min(self.access_bps.max(), self.backhaul_bps.max()) / 12)
        # Long segments take longer steps, which keeps the model's size within bounds.
        step_s = _STEP_S * math.ceil(ladder[-1] * segment_s / (unit_bps * _STEP_S) / _MAX_UNITS)
        self.step_s = step_s

        def steps(time_s: float) -> int:
            return math.floor(time_s / step_s + 0.5 + 1e-9)

        capacity_s = buffer_capacity_s(settings["buffer"], segment_s)
        client = _client(settings, ladder, segment_s, capacity_s)
        self.access_rtt_s = parse_duration(settings["access_rtt"])
        backhaul_rtt_s = parse_duration(settings["backhaul_rtt"])
        self.miss_rtt_s = self.access_rtt_s + backhaul_rtt_s
        request_steps = steps(capacity_s - segment_s)
        self.buffers = np.unique(np.rint(np.linspace(0, request_steps, _BUFFER_ROWS)).astype(int))
        """The buffer of each row, in steps."""
        model = JitModel(
            access=_channel(access, unit_bps, step_s),
            backhaul=_channel(backhaul, unit_bps, step_s),
            sizes=[math.ceil(rate * segment_s / (unit_bps * step_s) - 1e-9) for rate in ladder],
            step_s=step_s,
            hit_setup=steps(self.access_rtt_s),
            miss_setup=steps(self.miss_rtt_s),
            prefetch_setup=steps(backhaul_rtt_s),
            segment_steps=max(steps(segment_s), 1),
            request_steps=request_steps,
            buffers=self.buffers.tolist(),
            client=client,
        )
        self.table = solve(model)


@lru_cache(maxsize=1024)
def solved(settings: str, ladder: tuple[int, ...], segment_s: float) -> SolvedModel:
    """Returns a solution, which all runs of a process share. `settings` is JSON, so that it can be a key."""
    return SolvedModel(json.loads(settings), ladder, segment_s)
