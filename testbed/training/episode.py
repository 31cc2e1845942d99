"""One simulated run in which the cache explores: its decisions, and the rewards that the players' events give them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from cache_node.lfbm.model import Model, by_rung
from cache_node.response import Response, Session
from dashcore import events
from dashcore.http.cache_status import outcome_of
from testbed.accounting.qoe import LFBM_STALL_COST
from testbed.deployment import Deployment
from testbed.roles.viewer import ViewerRole
from testbed.training.agent import DISCOUNT, Decision, Transition
from testbed.training.steering import steer

MISS_COST = 0.1
"""d of the paper's equation 3, which it does not give."""

Choose = Callable[[Session, Sequence[int]], int | None]


def play(deployment: Deployment, choose: Choose, log: Callable[[str, events.Event], None]) -> None:
    class Delegate(Response):
        def choose(self, session: Session, stored: Sequence[int]) -> int | None:
            return choose(session, stored)

    steer(deployment, Delegate, log)


def reward(quality: float, previous: float | None, stall_s: float, missed: bool) -> float:
    """Equations 3 and 4."""
    change = 0.0 if previous is None else abs(quality - previous)
    return quality - change - LFBM_STALL_COST * stall_s - missed * (quality + MISS_COST)


@dataclass
class _Viewer:
    decision: Decision | None = None
    gathered: float = 0.0
    discount: float = 1.0
    quality: float | None = None
    stall_s: float = 0.0


class Episode:
    """Turns one run's events into transitions."""

    def __init__(
        self,
        deployment: Deployment,
        model: Model,
        learn: Callable[[Transition], None],
        progress: Callable[[float], None],
        misses_cost: bool,
    ) -> None:
        self._deployment, self._model, self._learn, self._progress = deployment, model, learn, progress
        self._misses_cost = misses_cost
        self._random = Random(deployment.seed)
        self._by_host = {viewer.host: _Viewer() for viewer in deployment.of(ViewerRole)}
        self._by_session = {viewer.settings.session: self._by_host[viewer.host] for viewer in deployment.of(ViewerRole)}
        self._expected = sum(
            math.ceil(each.title.duration_s / each.title.segment_s) for each in deployment.of(ViewerRole)
        )
        self.rows: list[tuple[str, float, float, float]] = []
        """For each segment: the viewer, the reward, the QoE, and 100 for a hit."""

    def run(self) -> None:
        play(self._deployment, self._choose, self._log)

    def _choose(self, session: Session, stored: Sequence[int]) -> int | None:
        fetch = len(session.bitrates_bps)
        state, actions = self._model.state(session), [*stored, fetch]
        chances = self._model.action_chances(state, actions)
        session.visits[-1].chances = by_rung(session, stored, chances)
        (action,) = self._random.choices(actions, chances)
        decision = Decision(state, [each in actions for each in range(fetch + 1)], action)
        viewer = self._by_session[session.id]
        if viewer.decision:
            self._learn(Transition(viewer.decision, viewer.gathered, viewer.discount, decision))
        viewer.decision, viewer.gathered, viewer.discount = decision, 0.0, 1.0
        return None if action == fetch else action

    def _log(self, host: str, event: events.Event) -> None:
        if isinstance(event, events.StallEnded):
            self._by_host[host].stall_s += event.duration_s
        elif isinstance(event, events.SegmentReceived) and event.kind == "video":
            viewer, missed = self._by_host[host], outcome_of(event.cache_status) == "miss"
            quality = math.log(event.bitrate_bps / self._model.bitrates_bps[0])
            earned = reward(quality, viewer.quality, viewer.stall_s, missed and self._misses_cost)
            self.rows.append((host, earned, reward(quality, viewer.quality, viewer.stall_s, False), 100 * (not missed)))
            viewer.gathered += viewer.discount * earned
            viewer.discount *= DISCOUNT
            viewer.quality, viewer.stall_s = quality, 0.0
            self._progress(min(len(self.rows) / self._expected, 1.0))
        elif isinstance(event, events.SessionEnded) and (last := self._by_host[host].decision):
            self._learn(Transition(last, self._by_host[host].gathered, 0.0, last))
