from itertools import pairwise
from pathlib import Path

import pytest
from scipy import stats

from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.traffic.flood import schedule
from testbed.traffic.flow_settings import FlowSettings
from tests.commands import cli, scenario, summary

FLOOD = {"rate": "20Mbit", "duration": "5s"}


def packets(seed=1, volume_bytes=None, duration_s=None):
    flow = FlowSettings("", 0, "udp", 40.0, 11.776e6, volume_bytes, duration_s, seed, 0.1)
    return [(time_s, block.size_bytes) for block in schedule(flow) for time_s in block.times_s()]


def test_gaps_are_exponential_and_follow_the_seed():
    times_s = [time_s for time_s, _ in packets(duration_s=20)]
    assert (len(times_s), times_s[0] > 40, 59.99 < times_s[-1] < 60) == (20_000, True, True)
    assert stats.kstest([after - before for before, after in pairwise(times_s)], "expon", (0, 0.001)).pvalue > 0.01
    assert packets(1, 10**5) == packets(1, 10**5) != packets(2, 10**5)


@pytest.mark.parametrize("volume_bytes", [1, 1472, 1473, 1_472_000, 3_000_001])
def test_a_volume_is_sent_exactly(volume_bytes):
    assert sum(size for _, size in packets(volume_bytes=volume_bytes)) == volume_bytes


def point(**document):
    return expand({"name": "test", **document}, Path(), {})[0]


@pytest.mark.parametrize(
    ("document", "delays_s"),
    [
        ({"traffic": [FLOOD]}, {"backhaul": 0.001}),
        ({"traffic": [FLOOD], "topology": {"backhaul": {"delay": "0ms"}}}, {}),
        ({"traffic": [FLOOD], "topology": {"backhaul": {"delay": "7ms"}}}, {"backhaul": 0.007}),
        ({"traffic": [{"protocol": "tcp", "duration": "5s"}]}, {}),
        ({"traffic": [FLOOD | {"link": "access", "client": 2}], "clients": [{"count": 3}]}, {"access2": 0.001}),
        ({"traffic": [FLOOD | {"link": "access"}], "clients": [{"access": {"delay": "0s"}}]}, {}),
    ],
)
def test_a_delay_is_assumed_only_on_a_flooded_link_that_states_none(document, delays_s):
    deployment = deploy(Run(point(**document), 1))
    assert {link.name: link.model.delay_s for link in deployment.topology.links if link.model.delay_s} == delays_s
    assert {link.model.delay_s for link in deployment.as_stated().topology.links} <= {0, 0.007}


def test_a_stated_zero_is_another_scenario():
    stated = point(traffic=[FLOOD], topology={"backhaul": {"delay": "0ms"}})
    assert stated.fingerprint != point(traffic=[FLOOD], topology={"backhaul": {}}).fingerprint


def test_conditions_of_a_repeat_meet_the_same_flood():
    runs = [
        Run(point(traffic=[FLOOD], cache={"prefetch": name}), repeat)
        for repeat in (1, 2)
        for name in ("basic", "smart")
    ]
    first, its_rival, second, _ = (deploy(run).flows[0].seed for run in runs)
    assert first == its_rival != second


def test_a_column_of_delays_has_the_assumed_one_where_a_part_of_the_study_states_none(tmp_path):
    scenario(tmp_path, 'traffic = [{ rate = "20Mbit", duration = "1s" }]')
    part = '[[parts]]\nscenarios = ["scenario.toml"]\n'
    (tmp_path / "study.toml").write_text(f'{part}{part}set = {{ "topology.backhaul.delay" = ["0ms"] }}')
    cli("reproduce", tmp_path / "study.toml", "--backend", "sim", "--out", tmp_path / "out")
    assert sorted(summary(tmp_path / "out")["topology.backhaul.delay"]) == ["0ms", "1ms"]
