import json
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from cache_node.prefetch import Pick, Prefetch, Session, jit_model
from dashcore.units import parse_duration, parse_rate
from players.abr import ABRS, Download, Situation, buffer_capacity_s

_STEP_S = 0.1
_MAX_UNITS = 64
_MAX_STATES = 24
_MAX_PAIRS = 6 * 24
_BUFFER_ROWS = 17
_WORTHWHILE = 0.001
_BOTH_LINKS_LIMIT = 0.8

_PAPER: dict[str, Any] = {
    "access": {"max": "6Mbit"},
    "backhaul": {"max": "24Mbit"},
    "access_rtt": "50ms",
    "backhaul_rtt": "200ms",
    "abr": "fineas",
    "abr_options": {},
    "buffer": "10s",
}


def _chain(described: Mapping[str, Any], most_states: int) -> tuple[jit_model.Array, jit_model.Array, float]:
    """Rates in bit/s, the matrix, and the step. A chain with too many states is replaced by a coarser one."""
    if "rates" in described:
        rates = np.array([parse_rate(rate) for rate in described["rates"]])
    else:
        rates = np.arange(1, max(round(parse_rate(described["max"]) / 1e6), 1) + 1) * 1e6
    matrix = described.get("matrix")
    if len(rates) > most_states:
        rates, matrix = np.linspace(rates.max() / most_states, rates.max(), most_states), None
    if matrix is None:
        stay, moves = described.get("stay", 0.9), np.eye(len(rates), k=1) + np.eye(len(rates), k=-1)
        matrix = (
            stay * np.eye(len(rates)) + (1 - stay) * moves / moves.sum(1, keepdims=True) if len(rates) > 1 else [[1.0]]
        )
    return rates, np.array(matrix, float), parse_duration(described.get("step", f"{_STEP_S}s"))


class _Solved:
    def __init__(self, settings: Mapping[str, Any], ladder: Sequence[int], segment_s: float) -> None:
        access = _chain(settings["access"], _MAX_STATES // 2)
        backhaul = _chain(settings["backhaul"], min(_MAX_STATES, _MAX_PAIRS // len(access[0])))
        self.access_bps, self.backhaul_bps = access[0], backhaul[0]
        rates = np.concatenate([self.access_bps, self.backhaul_bps])
        unit_bps = max(math.gcd(*(round(rate) for rate in rates)), min(access[0].max(), backhaul[0].max()) / 12)
        # Long segments take longer steps, which keeps the model's size within bounds.
        self.step_s = step_s = _STEP_S * math.ceil(ladder[-1] * segment_s / (unit_bps * _STEP_S) / _MAX_UNITS)
        channels = [
            jit_model.Channel(
                np.maximum(np.rint(rates / unit_bps), 1).astype(int),
                np.linalg.matrix_power(matrix, max(round(step_s / own_s), 1)),
            )
            for rates, matrix, own_s in (access, backhaul)
        ]
        capacity_s = buffer_capacity_s(settings["buffer"], segment_s)
        abr = ABRS.create(settings["abr"], settings["abr_options"])

        def client(rung: int, latency_s: float, buffer_s: float) -> int:
            # Long downloads are told apart only to a tenth, which spares a costly ABR most of its calls.
            if latency_s > segment_s:
                latency_s = segment_s * 1.1 ** round(math.log(latency_s / segment_s, 1.1))
            return choice(rung, latency_s, buffer_s)

        @cache
        def choice(rung: int, latency_s: float, buffer_s: float) -> int:
            history = [Download(rung, ladder[rung] * segment_s / 8, latency_s, 0.0)] * 20
            return abr.choose(Situation(ladder, history, buffer_s, capacity_s, segment_s, 100, 0.0))

        def steps(time_s: float) -> int:
            return math.floor(time_s / step_s + 0.5 + 1e-9)

        self.access_rtt_s, backhaul_rtt_s = (
            parse_duration(settings["access_rtt"]),
            parse_duration(settings["backhaul_rtt"]),
        )
        self.miss_rtt_s = self.access_rtt_s + backhaul_rtt_s
        request_steps = steps(capacity_s - segment_s)
        self.buffers = np.unique(np.rint(np.linspace(0, request_steps, _BUFFER_ROWS)).astype(int))
        model = jit_model.JitModel(
            channels[0],
            channels[1],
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
        self.table = jit_model.solve(model)


@lru_cache(maxsize=1024)
def solved(settings: str, ladder: tuple[int, ...], segment_s: float) -> _Solved:
    return _Solved(json.loads(settings), ladder, segment_s)


class JustInTime(Prefetch):
    """Just-in-time prefetching (Coutinho et al.): the best action of a Markov model, then others by likelihood.

    It is told the channels' models and each client's ABR, as in the paper. It is never told their state, which it
    estimates from CMCD and from its own transfers.
    """

    demand_first = True
    takes_model = True

    def __init__(self, spare: bool = True, expect: Sequence[tuple[Sequence[int], float]] = (), **model: Any) -> None:
        """Without `spare`, only the model's action is taken.

        `expect` lists ladders, each with its segment duration, to solve now and not at their first request.
        """
        self._spare = spare
        if stray := model.keys() - _PAPER.keys():
            raise ValueError(f"it has no option {min(stray)!r}; its options are {', '.join(_PAPER)}")
        settings = _PAPER | model
        for link in "access", "backhaul":
            _chain(settings[link], _MAX_STATES)
            parse_duration(settings[f"{link}_rtt"])
        buffer_capacity_s(settings["buffer"], segment_s=1.0)
        ABRS.create(settings["abr"], settings["abr_options"])
        self._settings = settings
        self._expected = expect
        self.prepare([{}])

    def _solved(self, viewer: Mapping[str, Any], ladder: Sequence[int], segment_s: float) -> _Solved:
        settings = json.dumps({**self._settings, **viewer}, sort_keys=True)
        return solved(settings, tuple(ladder), round(segment_s, 1))

    def prepare(self, models: Sequence[Mapping[str, Any]]) -> None:
        for viewer in models:
            for ladder, segment_s in self._expected:
                self._solved(viewer, ladder, segment_s)

    def plan(self, session: Session) -> list[Pick]:
        if session.index + 1 >= session.segment_count and not session.ladder.following:
            return []
        model = self._solved(session.model, session.bitrates_bps, session.usual_segment_s)
        samples, visit = session.backhaul.samples, session.visits[-1]
        backhaul_bps = samples[-1].rate_bps if samples else model.backhaul_bps.mean()
        buffer_steps = model.buffers[-1] if visit.buffer_s is None else visit.buffer_s / model.step_s
        state = (
            int(visit.outcome == "hit"),
            np.abs(model.buffers - buffer_steps).argmin(),
            session.rung,
            np.abs(model.access_bps - self._access_bps(session, model, backhaul_bps)).argmin(),
            np.abs(model.backhaul_bps - backhaul_bps).argmin(),
        )
        action, likelihoods = int(model.table.actions[state]), model.table.likelihoods[state]
        rungs = [action] if action < len(likelihoods) else []
        if self._spare:
            rungs += [int(rung) for rung in np.argsort(-likelihoods, kind="stable") if likelihoods[rung] > _WORTHWHILE]
        return [Pick(session.index + 1, rung) for rung in dict.fromkeys(rungs)]

    @staticmethod
    def _access_bps(session: Session, model: _Solved, backhaul_bps: float) -> float:
        """From the last delivery. One that may have been held up by the backhaul gives only a lower bound."""
        estimate_bps: float = session.notes or float(model.access_bps.mean())
        last = session.visits[-2] if len(session.visits) > 1 else None
        if last and last.size_bytes and last.delivered_s is not None:
            time_s = last.delivered_s - last.requested_s
            time_s = max(time_s - (model.access_rtt_s if last.outcome == "hit" else model.miss_rtt_s), time_s / 4, 1e-6)
            rate_bps = 8 * last.size_bytes / time_s
            bound = last.outcome != "hit" and rate_bps > _BOTH_LINKS_LIMIT * backhaul_bps
            estimate_bps = max(estimate_bps, rate_bps) if bound else rate_bps
        session.notes = estimate_bps
        return estimate_bps
