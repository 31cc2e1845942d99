"""A Gymnasium environment over the simulator. It needs the extra `gym`."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cache_node.prefetch.learnt import LearntPrefetch
from cache_node.response.learnt import LearntResponse
from dashcore import events
from dashcore.errors import InputError, RunError, unknown
from dashcore.http.cache_status import HITS, outcome_of
from dashcore.learnt import Learnt
from players.abr.learnt import LearntAbr
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.idle_keys import check_simulated
from testbed.planning.sweeping.sweep import Run
from testbed.roles.viewer import ViewerRole
from testbed.running.classes import ClassStore
from testbed.running.from_python import ScenarioLike, study_of
from testbed.training.steering import steer, steered_hosts
from testbed.training.turns import Turns

try:
    import gymnasium
    import numpy as np
except ImportError as error:
    raise ImportError("testbed.gym needs the gym extra; in the clone, run: pip install '.[gym]'") from error

__all__ = ["Arrival", "DashEnv", "linear_qoe"]

_DECISIONS: dict[str, Any] = {"prefetch": LearntPrefetch, "response": LearntResponse, "abr": LearntAbr}
_BOUND = 10.0
_TRIES = 5


class Arrival(NamedTuple):
    """A video segment that has reached a viewer, as a reward function is given it."""

    client: int
    """Counted from 1."""
    bitrate_mbps: float
    """That of its rung. A viewer who gives up in a stall causes one last arrival, with a bitrate of 0."""
    change_mbps: float
    """From the viewer's last segment, up or down; never negative."""
    stall_s: float
    """How long the viewer has stalled since that one."""
    hit: bool
    """Whether the cache had it, or was prefetching it."""
    stall_cost: float
    """What a second of stall costs in `qoe_lin`: the top rung of the viewer's title, unless the scenario says."""


def linear_qoe(arrival: Arrival) -> float:
    """The default reward. For a viewer who watches all, its mean over the segments is the column `qoe_lin`."""
    return arrival.bitrate_mbps - arrival.change_mbps - arrival.stall_cost * arrival.stall_s


class _Episode:
    def __init__(self, run: Run, policy: type[Learnt], reward: Callable[[Arrival], float]) -> None:
        deployment = deploy(run)
        viewers = deployment.of(ViewerRole)
        self._reward = reward
        stated = run.scenario.qoe.stall_cost
        self._stall_costs = {
            each.host: each.title.bitrates_bps[-1] / 1e6 if stated is None else stated for each in viewers
        }
        self._by_host = {each.host: number for number, each in enumerate(viewers, 1)}
        self._by_session = {each.settings.session: self._by_host[each.host] for each in viewers}
        self._rewarded = steered_hosts(deployment, policy) if issubclass(policy, LearntAbr) else self._by_host
        self._last_mbps: dict[str, float] = {}
        self._stalls_s: dict[str, float] = {}
        self.earned: dict[int, float] = {}
        """By client, since the last step."""

        def work(ask: Callable[[Any], int]) -> None:
            def decide(own: Learnt, subject: Any, viewer: str | None, allowed: Sequence[int] | None = None) -> int:
                return ask((own.observe(subject), self._by_session.get(viewer or "", 1), allowed))

            steer(deployment, type(policy.__name__, (policy,), {"decide": decide, "act": None}), self._log)

        self.turns = Turns(work)

    def _log(self, host: str, event: events.Event) -> None:
        if host not in self._rewarded:
            return
        if isinstance(event, events.StallEnded):
            self._stalls_s[host] = self._stalls_s.get(host, 0.0) + event.duration_s
        elif isinstance(event, events.SegmentReceived) and event.kind == "video":
            self._earn(host, event.bitrate_bps / 1e6, outcome_of(event.cache_status) in HITS)
        elif isinstance(event, events.SessionEnded) and host in self._stalls_s:
            # Or a viewer who is made to give up would cost nothing.
            self._last_mbps[host] = 0.0
            self._earn(host, 0.0, False)

    def _earn(self, host: str, rate_mbps: float, hit: bool) -> None:
        client, change_mbps = self._by_host[host], abs(rate_mbps - self._last_mbps.get(host, rate_mbps))
        arrival = Arrival(client, rate_mbps, change_mbps, self._stalls_s.pop(host, 0.0), hit, self._stall_costs[host])
        self.earned[client] = self.earned.get(client, 0.0) + float(self._reward(arrival))
        self._last_mbps[host] = rate_mbps


class DashEnv(gymnasium.Env[Any, Any]):
    """An episode is one simulated run of a scenario, and a step one decision in it.

    `decision` is "prefetch", "response" or "abr", or your subclass of `LearntPrefetch`, `LearntResponse` or
    `LearntAbr`. `scenario` and `set` are as for `testbed.run`. Each episode draws one condition of the sweep, and its
    own links and viewers. A step's
    reward is the sum of `reward` over the segments that arrived before the next decision.
    """

    def __init__(
        self,
        decision: str | type[Learnt] = "prefetch",
        scenario: ScenarioLike = "varying-backhaul",
        set: Mapping[str, Any] | None = None,
        reward: Callable[[Arrival], float] = linear_qoe,
    ) -> None:
        self._episode: _Episode | None = None
        if not (isinstance(decision, type) and issubclass(decision, Learnt)) and decision not in _DECISIONS:
            raise InputError(f"{unknown('decision', str(decision), _DECISIONS)}, or a subclass like LearntPrefetch")
        self._policy, self._reward = _DECISIONS[decision] if isinstance(decision, str) else decision, reward
        classes = ClassStore(folder := Path(tempfile.mkdtemp(prefix="testbed-")))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        weakref.finalize(self, classes.close)
        points = self._points = study_of(scenario, set or {}, classes).points
        scenarios = [each.scenario for each in points]
        rungs = {len(t.bitrates_bps) for each in scenarios for client in each.clients for t in each.titles_of(client)}
        if len(rungs) > 1:
            raise InputError("all titles must have the same number of rungs, since the actions are rungs")
        check_simulated(points)
        deploy(Run(points[0], 1)).check_clock("simulated", 0)
        sample = type("Sample", (self._policy,), {"act": None})()
        self.action_space = gymnasium.spaces.Discrete(sample.action_count(rungs.pop()))
        size = len(self._begin(np.random.default_rng(0))[0])
        self.observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, (size,), np.float32)
        self.close()

    def _begin(self, random: np.random.Generator) -> Any:
        for _ in range(_TRIES):
            self.close()
            point = self._points[random.integers(len(self._points))]
            # No study has so many repeats, so none is judged on the links and viewers of an episode.
            run = Run(point, int(random.integers(10**6, 2**62)))
            self._episode = _Episode(run, self._policy, self._reward)
            if question := self._episode.turns.question():
                return question
        raise InputError(
            "the scenario never comes to this decision; a response policy is asked only when another viewer has left "
            "a different rung of the same segment in the cache"
        )

    def _observed(self, question: Any) -> tuple[Any, dict[str, Any]]:
        values, client, allowed = question
        self._last = np.array(values, np.float32)
        if not self.observation_space.contains(self._last):
            raise RunError(f"observe() must give the same count of numbers each time, from -10 to 10, unlike {values}")
        mask = np.isin(np.arange(self.action_space.n), allowed) if allowed else np.ones(self.action_space.n)  # type: ignore[attr-defined]
        return self._last.copy(), {"client": client, "action_mask": mask.astype(np.int8)}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Starts a run, and returns at its first decision. `info` has the `client`, and the `action_mask`."""
        super().reset(seed=seed)
        return self._observed(self._begin(self.np_random))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Runs on to the next decision. `info` also has `rewards`, which splits the reward by client."""
        if not (episode := self._episode):
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode has ended")
        if not self.action_space.contains(int(action)):
            raise InputError(f"{action!r} is no action of {self.action_space}")
        episode.turns.answer(int(action))
        question = None
        try:
            question = episode.turns.question()
        finally:
            if not question:
                self.close()
        observation, info = self._observed(question) if question else (self._last.copy(), {})
        earned, episode.earned = episode.earned, {}
        return observation, sum(earned.values(), 0.0), not question, False, info | {"rewards": earned}

    def close(self) -> None:
        """Ends the run that is under way, if there is one. `reset()` may still start another."""
        if self._episode:
            self._episode.turns.close()
            self._episode = None


for _name in _DECISIONS:
    gymnasium.register(f"testbed/{_name.capitalize()}-v0", f"{__name__}:DashEnv", kwargs={"decision": _name})
