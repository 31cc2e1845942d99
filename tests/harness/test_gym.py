import threading

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

from dashcore.errors import InputError
from players.abr.learnt import LearntAbr
from testbed.gym import DashEnv
from tests.graphs import VIDEO
from tests.memory import simulated

CHAIN = {"markov": {"max": "6Mbit"}}
CROWD = {"video": VIDEO, "cache": {"capacity": "1GB"}, "topology": {"access": CHAIN}}
CROWD |= {"clients": [{"count": 6, "every": "5s"}]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Prefetch", "Response", "Abr"])
def test_gymnasiums_checker_passes(name):
    threads = threading.active_count()
    with gymnasium.make(f"testbed/{name}-v0", scenario=CROWD) as env:
        check_env(env.unwrapped)
    assert threading.active_count() <= threads


class Eager(LearntAbr):
    def observe(self, subject):
        return [subject.buffer_s / 100]

    def act(self, observation):
        return 3 if observation[0] > 0.03 else 1


def test_an_episode_is_the_run_that_the_class_gives_and_its_rewards_are_that_runs_qoe():
    scenario = {"video": VIDEO, "topology": {"access": {"rate": "1500kbit"}}, "cache": {"prefetch": "none"}}
    env, rewards, done = DashEnv(Eager, scenario), [], False
    observation, _ = env.reset(seed=1)
    while not done:
        observation, reward, done, _, _ = env.step(Eager().act(observation))
        rewards.append(reward)
    (row,) = simulated(scenario | {"clients": [{"abr": f"{__name__}:Eager"}]})
    assert min(row["stall_s"], row["switches"]) > 0
    assert (len(rewards), sum(rewards) / 10) == (10, pytest.approx(row["qoe_lin"]))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_a_response_is_rewarded_with_the_rung_that_it_served():
    clients = [{"abr": "fixed", "abr_options": {"rung": 2}}, {"abr": "fixed", "start": "30s"}]
    env = DashEnv("response", {"video": VIDEO, "cache": {"capacity": "1GB", "prefetch": "none"}, "clients": clients})
    _, info = env.reset(seed=0)
    assert (info["client"], list(info["action_mask"])) == (2, [0, 0, 1, 0, 1])
    assert [env.step(action)[4]["rewards"][2] for action in (2, 4)] == pytest.approx([1.6, 0.4 - 1.2])
    env.close()


@pytest.mark.parametrize(
    ("decision", "scenario", "words"),
    [
        ("prefech", {}, "did you mean 'prefetch'"),
        ("prefetch", {"topology": {"kind": "direct"}}, "no cache to steer"),
        ("response", {}, "never comes to this decision"),
    ],
)
def test_what_cannot_be_learnt_is_refused(decision, scenario, words):
    with pytest.raises(InputError, match=words):
        DashEnv(decision, {"video": VIDEO, **scenario})
