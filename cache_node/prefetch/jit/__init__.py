"""The prefetch policy `jit`: just-in-time prefetching.

The access link and the backhaul are Markov chains over their rates. From these, a ladder and the client's ABR, the
policy builds a Markov decision process, and solves it once into a table. For each request it estimates the state, and
looks up the rung at which to prefetch the next segment. After that rung it fetches the others, the likeliest first.

From Coutinho et al., "Just-In-Time Proactive Caching For DASH Video Streaming". docs/papers/jit.md states each
assumption. It has not been compared with the authors' code.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cache_node.prefetch import Pick, Prefetch, Session
from cache_node.prefetch.jit.discretisation import MAX_STATES, SolvedModel, markov_chain, solved
from dashcore.units import parse_duration
from players.abr import ABRS, buffer_capacity_s

_MIN_LIKELIHOOD = 0.001
"""A rung that is no likelier than this is not worth a spare prefetch. Our choice."""
_BOTH_LINKS_LIMIT = 0.8
"""A miss that reaches this share of the backhaul's rate may have been limited by it. Our choice."""

_PAPERS_SETTINGS: dict[str, Any] = {
    "access": {"max": "6Mbit"},
    "backhaul": {"max": "24Mbit"},
    "access_rtt": "50ms",
    "backhaul_rtt": "200ms",
    "abr": "fineas",
    "abr_options": {},
    "buffer": "10s",
}


class JustInTime(Prefetch):
    """Just-in-time prefetching (Coutinho et al.): the best action of a Markov model, then others by likelihood.

    It is told the links' models and each client's ABR, as in the paper. It is never told their state, which it
    estimates from CMCD and from its own transfers.
    """

    demand_first = True
    takes_model = True

    def __init__(self, spare: bool = True, expect: Sequence[tuple[Sequence[int], float]] = (), **model: Any) -> None:
        """With `spare` off, it fetches only the rung that the table gives.

        `expect` lists ladders, each with its segment duration, to solve at the start and not at their first request.
        A scenario fills it in.
        The further options overrule what a scenario tells the policy: `access` and `backhaul` (each as a link's
        `markov`), `access_rtt`, `backhaul_rtt`, `abr`, `abr_options` and `buffer`. Outside a scenario they are the
        paper's.
        """
        self._spare = spare
        stray = model.keys() - _PAPERS_SETTINGS.keys()
        if stray:
            raise ValueError(f"it has no option {min(stray)!r}; its options are {', '.join(_PAPERS_SETTINGS)}")
        settings = _PAPERS_SETTINGS | model
        # Each setting is read once here, so that a bad one is refused before the run.
        for link in "access", "backhaul":
            markov_chain(settings[link], MAX_STATES)
            parse_duration(settings[f"{link}_rtt"])
        buffer_capacity_s(settings["buffer"], segment_s=1.0)
        ABRS.create(settings["abr"], settings["abr_options"])
        self._settings = settings
        self._expected = expect
        self.prepare([{}])

    def _solved(self, viewer: Mapping[str, Any], ladder: Sequence[int], segment_s: float) -> SolvedModel:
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
        visit = session.visits[-1]
        samples = session.backhaul.samples
        backhaul_bps = samples[-1].rate_bps if samples else model.backhaul_bps.mean()
        buffer_steps = model.buffers[-1] if visit.buffer_s is None else visit.buffer_s / model.step_s
        # The table's state that is nearest to what has been measured.
        state = (
            int(visit.outcome == "hit"),
            np.abs(model.buffers - buffer_steps).argmin(),
            session.rung,
            np.abs(model.access_bps - self._access_bps(session, model, backhaul_bps)).argmin(),
            np.abs(model.backhaul_bps - backhaul_bps).argmin(),
        )
        action = int(model.table.actions[state])
        likelihoods = model.table.likelihoods[state]
        # The action after the last rung is to abstain.
        rungs = [action] if action < len(likelihoods) else []
        if self._spare:
            rungs += [
                int(rung) for rung in np.argsort(-likelihoods, kind="stable") if likelihoods[rung] > _MIN_LIKELIHOOD
            ]
        return [Pick(session.index + 1, rung) for rung in dict.fromkeys(rungs)]

    @staticmethod
    def _access_bps(session: Session, model: SolvedModel, backhaul_bps: float) -> float:
        """Estimates the access link's rate from the last delivery, and keeps that in the session's notes.

        A delivery that may have been held up by the backhaul gives only a lower bound.
        """
        estimate_bps: float = session.notes or float(model.access_bps.mean())
        last = session.visits[-2] if len(session.visits) > 1 else None
        if last and last.size_bytes and last.delivered_s is not None:
            time_s = last.delivered_s - last.requested_s
            round_trip_s = model.access_rtt_s if last.outcome == "hit" else model.miss_rtt_s
            time_s = max(time_s - round_trip_s, time_s / 4, 1e-6)
            rate_bps = 8 * last.size_bytes / time_s
            bound = last.outcome != "hit" and rate_bps > _BOTH_LINKS_LIMIT * backhaul_bps
            estimate_bps = max(estimate_bps, rate_bps) if bound else rate_bps
        session.notes = estimate_bps
        return estimate_bps
