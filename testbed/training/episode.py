"""One simulated run in which the cache explores: its decisions, and the rewards that the players' events give them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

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
"""The d of the LFBM paper's equation 3. The paper gives no value, so this is our choice."""

Choose = Callable[[Session, Sequence[int]], int | None]
"""Is given a session and the stored rungs. It returns the rung to serve, or None to fetch the one that is asked for."""


def play(deployment: Deployment, choose: Choose, log: Callable[[str, events.Event], None]) -> None:
    """Simulates the run, with `choose` as the cache's response policy."""

    class Delegate(Response):
        def choose(self, session: Session, stored: Sequence[int]) -> int | None:
            return choose(session, stored)

    steer(deployment, Delegate, log)


def reward(quality: float, previous: float | None, stall_s: float, missed: bool) -> float:
    """Returns a segment's reward, by equations 3 and 4 of the LFBM paper. `previous` is the last segment's quality."""
    change = 0.0 if previous is None else abs(quality - previous)
    qoe = quality - change - LFBM_STALL_COST * stall_s
    if missed:
        return qoe - (quality + MISS_COST)
    return qoe


class SegmentScore(NamedTuple):
    """What one segment adds to the learning curve."""

    viewer: str
    reward: float
    qoe: float
    hit_rate: float
    """100 for a hit and 0 for a miss, so that the mean is a percentage."""


@dataclass
class _Viewer:
    """What has happened to a viewer since the cache last decided for it."""

    decision: Decision | None = None
    reward: float = 0.0
    """The discounted sum since that decision."""
    discount: float = 1.0
    """The weight of the next segment's reward."""
    quality: float | None = None
    """That of the last segment."""
    stall_s: float = 0.0
    """Since the last segment."""


class Episode:
    """Turns one run's events into transitions."""

    def __init__(
        self,
        deployment: Deployment,
        model: Model,
        learn: Callable[[Transition], None],
        progress: Callable[[float], None],
        penalises_misses: bool,
    ) -> None:
        """`progress` is told the share of the run's segments that have arrived."""
        self._deployment = deployment
        self._model = model
        self._learn = learn
        self._progress = progress
        self._penalises_misses = penalises_misses
        self._random = Random(deployment.seed)
        roles = deployment.of(ViewerRole)
        self._by_host = {role.host: _Viewer() for role in roles}
        self._by_session = {role.settings.session: self._by_host[role.host] for role in roles}
        self._expected_segments = sum(math.ceil(role.title.duration_s / role.title.segment_s) for role in roles)
        self.scores: list[SegmentScore] = []

    def run(self) -> None:
        play(self._deployment, self._choose, self._log)

    def _choose(self, session: Session, stored: Sequence[int]) -> int | None:
        """Draws an action by the model's probabilities, and completes the viewer's last transition."""
        # An action is a rung to serve, or the number after the top rung, which means to fetch.
        fetch = len(session.bitrates_bps)
        actions = [*stored, fetch]
        state = self._model.state(session)
        chances = self._model.action_chances(state, actions)
        session.visits[-1].chances = by_rung(session, stored, chances)
        (action,) = self._random.choices(actions, chances)
        decision = Decision(state, allowed=[each in actions for each in range(fetch + 1)], action=action)
        viewer = self._by_session[session.id]
        if viewer.decision:
            self._learn(Transition(viewer.decision, viewer.reward, viewer.discount, following=decision))
        viewer.decision = decision
        viewer.reward = 0.0
        viewer.discount = 1.0
        return None if action == fetch else action

    def _log(self, host: str, event: events.Event) -> None:
        if isinstance(event, events.StallEnded):
            self._by_host[host].stall_s += event.duration_s
        elif isinstance(event, events.SegmentReceived) and event.kind == "video":
            self._score(host, event)
        elif isinstance(event, events.SessionEnded):
            viewer = self._by_host[host]
            if viewer.decision:
                # No decision follows. With a discount of 0, it does not matter which one stands in.
                self._learn(Transition(viewer.decision, viewer.reward, discount=0.0, following=viewer.decision))

    def _score(self, host: str, segment: events.SegmentReceived) -> None:
        viewer = self._by_host[host]
        missed = outcome_of(segment.cache_status) == "miss"
        quality = math.log(segment.bitrate_bps / self._model.bitrates_bps[0])
        earned = reward(quality, viewer.quality, viewer.stall_s, missed=missed and self._penalises_misses)
        qoe = reward(quality, viewer.quality, viewer.stall_s, missed=False)
        self.scores.append(SegmentScore(viewer=host, reward=earned, qoe=qoe, hit_rate=0 if missed else 100))
        viewer.reward += viewer.discount * earned
        viewer.discount *= DISCOUNT
        viewer.quality = quality
        viewer.stall_s = 0.0
        self._progress(min(len(self.scores) / self._expected_segments, 1.0))
