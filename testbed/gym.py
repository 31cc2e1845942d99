"""A Gymnasium environment over the simulator. It needs the extra `gym`.

The simulator runs in another thread, with a policy that asks the environment for each decision. `step` gives the
answer, and waits for the next question.
"""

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
from testbed.backends.sim.refusals import check_modelled
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.idle_keys import check_simulated
from testbed.planning.sweeping.runs import Point, Run, check_none_failed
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
"""Each number of an observation lies within this of 0."""
_MAX_TRIES = 5
"""After this many runs without the decision, the scenario is taken never to come to it."""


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


class _Question(NamedTuple):
    """A decision that the simulator waits for."""

    observation: Sequence[float]
    client: int
    allowed: Sequence[int] | None
    """The actions to choose from, unless all are allowed."""


class _Episode:
    """One simulated run under way, and the rewards that its viewers earn."""

    def __init__(self, run: Run, policy: type[Learnt], reward: Callable[[Arrival], float]) -> None:
        deployment = deploy(run)
        self._reward = reward
        self._client_of_host: dict[str, int] = {}
        self._stall_costs: dict[str, float] = {}
        client_of_session = {}
        stated_cost = run.scenario.qoe.stall_cost
        for client, viewer in enumerate(deployment.of(ViewerRole), start=1):
            self._client_of_host[viewer.host] = client
            client_of_session[viewer.settings.session] = client
            top_rung_mbps = viewer.title.bitrates_bps[-1] / 1e6
            self._stall_costs[viewer.host] = top_rung_mbps if stated_cost is None else stated_cost
        # An ABR answers for its own viewer alone, and a cache's policy for all.
        self._rewarded = set(self._client_of_host)
        if issubclass(policy, LearntAbr):
            self._rewarded = set(steered_hosts(deployment, policy))
        self._last_mbps: dict[str, float] = {}
        self._stalls_s: dict[str, float] = {}
        self._earned: dict[int, float] = {}

        def simulate(ask: Callable[[_Question], int]) -> None:
            def decide(own: Learnt, subject: Any, viewer: str | None, allowed: Sequence[int] | None = None) -> int:
                # An ABR names no session, and is that of the first client.
                client = client_of_session.get(viewer or "", 1)
                return ask(_Question(own.observe(subject), client, allowed))

            # The agent does the acting, so the subclass needs no `act`.
            asking_policy = type(policy.__name__, (policy,), {"decide": decide, "act": None})
            steer(deployment, asking_policy, self._log)

        self.turns = Turns(simulate)

    def take_rewards(self) -> dict[int, float]:
        """Returns what each client has earned since the last call."""
        earned = self._earned
        self._earned = {}
        return earned

    def _log(self, host: str, event: events.Event) -> None:
        if host not in self._rewarded:
            return
        if isinstance(event, events.StallEnded):
            self._stalls_s[host] = self._stalls_s.get(host, 0.0) + event.duration_s
        elif isinstance(event, events.SegmentReceived) and event.kind == "video":
            self._earn(host, event.bitrate_bps / 1e6, hit=outcome_of(event.cache_status) in HITS)
        elif isinstance(event, events.SessionEnded) and host in self._stalls_s:
            # The last stall must count, or it would cost nothing to make a viewer give up.
            self._last_mbps[host] = 0.0
            self._earn(host, 0.0, hit=False)

    def _earn(self, host: str, rate_mbps: float, hit: bool) -> None:
        client = self._client_of_host[host]
        arrival = Arrival(
            client=client,
            bitrate_mbps=rate_mbps,
            change_mbps=abs(rate_mbps - self._last_mbps.get(host, rate_mbps)),
            stall_s=self._stalls_s.pop(host, 0.0),
            hit=hit,
            stall_cost=self._stall_costs[host],
        )
        self._earned[client] = self._earned.get(client, 0.0) + float(self._reward(arrival))
        self._last_mbps[host] = rate_mbps


def _policy_class(decision: str | type[Learnt]) -> type[Learnt]:
    if isinstance(decision, type) and issubclass(decision, Learnt):
        return decision
    if decision not in _DECISIONS:
        raise InputError(f"{unknown('decision', str(decision), _DECISIONS)}, or a subclass like LearntPrefetch")
    built_in: type[Learnt] = _DECISIONS[decision]
    return built_in


def _rung_count(points: Sequence[Point]) -> int:
    counts = set()
    for point in points:
        for client in point.scenario.clients:
            counts |= {len(title.bitrates_bps) for title in point.scenario.titles_of(client)}
    if len(counts) > 1:
        raise InputError("all titles must have the same number of rungs, since the actions are rungs")
    return counts.pop()


class DashEnv(gymnasium.Env[Any, Any]):
    """An episode is one simulated run of a scenario, and a step one decision in it.

    `decision` is "prefetch", "response" or "abr", or your subclass of `LearntPrefetch`, `LearntResponse` or
    `LearntAbr`. `scenario` and `set` are as for `testbed.run`. Each episode draws one condition of the sweep, and its
    own links and viewers. A step's reward is the sum of `reward` over the segments that arrived before the next
    decision, whether or not the viewer stays to see them.

    A step of "prefetch" is each request, of "response" each miss of which other rungs are stored, and of "abr" each
    segment of the first client. `info["action_mask"]` has a 1 for each action that makes sense in that step.

    `gymnasium.make("testbed.gym:testbed/Prefetch-v0")` makes it too, and so do the names with `Response` and `Abr`.
    """

    def __init__(
        self,
        decision: str | type[Learnt] = "prefetch",
        scenario: ScenarioLike = "varying-backhaul",
        set: Mapping[str, Any] | None = None,
        reward: Callable[[Arrival], float] = linear_qoe,
    ) -> None:
        self._episode: _Episode | None = None
        self._policy = _policy_class(decision)
        self._reward = reward
        # Classes that the scenario holds are written to files, which last as long as the environment.
        folder = Path(tempfile.mkdtemp(prefix="testbed-"))
        classes = ClassStore(folder)
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        weakref.finalize(self, classes.close)
        self._points = study_of(scenario, set or {}, classes).points
        check_none_failed(self._points)
        rungs = _rung_count(self._points)
        check_simulated(self._points)
        for point in self._points:
            check_modelled(deploy(Run(point, 1)))
        sample_policy = type("Sample", (self._policy,), {"act": None})()
        self._action_count = sample_policy.action_count(rungs)
        self.action_space = gymnasium.spaces.Discrete(self._action_count)
        # Only a real decision shows how many numbers the policy observes.
        size = len(self._start_episode(np.random.default_rng(0)).observation)
        self.observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, (size,), np.float32)
        self.close()

    def _start_episode(self, random: np.random.Generator) -> _Question:
        """Starts runs until one comes to a decision, and returns that."""
        for _ in range(_MAX_TRIES):
            self.close()
            point = self._points[random.integers(len(self._points))]
            # No study has so many repeats, so none is judged on the links and viewers of an episode.
            run = Run(point, int(random.integers(10**6, 2**62)))
            self._episode = _Episode(run, self._policy, self._reward)
            question = self._episode.turns.next_question()
            if question:
                return question
        raise InputError(
            "the scenario never comes to this decision; a response policy is asked only when another viewer has left "
            "a different rung of the same segment in the cache"
        )

    def _observed(self, question: _Question) -> tuple[Any, dict[str, Any]]:
        """Returns the observation and the `info` of a decision."""
        values = question.observation
        self._last_observation = np.array(values, np.float32)
        if not self.observation_space.contains(self._last_observation):
            raise RunError(f"observe() must give the same count of numbers each time, from -10 to 10, unlike {values}")
        actions = np.arange(self._action_count)
        mask = np.isin(actions, question.allowed or actions)
        return self._last_observation.copy(), {"client": question.client, "action_mask": mask.astype(np.int8)}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Starts a run, and returns at its first decision. `info` has the `client`, and the `action_mask`."""
        super().reset(seed=seed)
        return self._observed(self._start_episode(self.np_random))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Runs on to the next decision. `info` also has `rewards`, which splits the reward by client."""
        episode = self._episode
        if not episode:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode has ended")
        if not self.action_space.contains(int(action)):
            raise InputError(f"{action!r} is no action of {self.action_space}")
        episode.turns.answer(int(action))
        question = None
        try:
            question = episode.turns.next_question()
        finally:
            # The run has ended, or has failed.
            if not question:
                self.close()
        if question:
            observation, info = self._observed(question)
        else:
            observation = self._last_observation.copy()
            info = {}
        rewards = episode.take_rewards()
        terminated = question is None
        return observation, sum(rewards.values(), 0.0), terminated, False, info | {"rewards": rewards}

    def close(self) -> None:
        """Ends the run that is under way, if there is one. `reset()` may still start another."""
        if self._episode:
            self._episode.turns.close()
            self._episode = None


for _name in _DECISIONS:
    gymnasium.register(f"testbed/{_name.capitalize()}-v0", f"{__name__}:DashEnv", kwargs={"decision": _name})
