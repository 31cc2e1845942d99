"""The keys aqm and ecn, from a scenario to tc's words. tests/emulation/test_queues.py shows their effects."""

import tomllib

import pytest

from dashcore.errors import InputError
from testbed.backends.mininet import speed_limits
from testbed.backends.real import aqm_support, link_changer, shaping
from testbed.planning.deploying import idle_keys
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.commands import ROOT
from tests.graphs import VIDEO, chain, node
from tests.pages import file_of
from topologies.aqm import AQMS
from topologies.links import LinkModel, fixed

MARKING = {"aqm": "codel", "ecn": True}


def deployed(sweep=None, **document):
    points = expand({"name": "test", "video": VIDEO, **document}, ROOT, sweep or {})
    return [idle_keys.deploy(Run(point, 1)) for point in points]


def queue_of(deployment, link):
    model = deployment.topology.by_name[link].model
    return model.aqm, model.ecn


def leaf(model, speed=1):
    return shaping.Shaper(speed, 10**6).shape("p", model, gated=False)[-1].partition("handle 2: ")[2]


@pytest.mark.parametrize(
    ("written", "name"),
    [("FQ-CoDel", "fq_codel"), ("CAKE", "cake"), ("drop-tail", None), ("DropTail", None), ("none", None)],
)
def test_names_are_read_as_papers_write_them(written, name):
    (deployment,) = deployed(topology={"backhaul": {"aqm": written}})
    assert queue_of(deployment, "backhaul") == (name, False)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"topology": {"access": {"aqm": "red"}}}, "choose from drop-tail, fq_codel"),
        ({"topology": {"access": {"aqm": "dualpi2"}}}, "no TCP Prague"),
        ({"topology": {"access": {"ecn": True}}}, "ecn needs an AQM"),
        ({"topology": {"lan": {"rate": "1Gbit", "ecn": True}}}, "ecn needs an AQM"),
        ({"clients": [{"access": {"aqm": "drop-tail", "ecn": True}}]}, "ecn needs an AQM"),
        ({"topology": {"access": MARKING}, "clients": [{"access": {"transfer_rate": "1Mbit"}}]}, "keep one"),
        ({"topology": {"access": MARKING, "backhaul": {"aqm": "cake"}}}, "backhaul: cake marks"),
        ({"topology": {"backhaul": {"aqm": "cake"}, "congestion_control": "dctcp"}}, "as DCTCP always does"),
    ],
)
def test_what_cannot_be_is_refused(document, words):
    with pytest.raises(InputError, match=words):
        deployed(**document)


def test_a_link_takes_what_it_does_not_state():
    clients = [{}, {"access": {"aqm": "pie"}}, {"access": {"aqm": "drop-tail"}}, {"access": {"rate": "1Mbit"}}]
    (deployment,) = deployed(topology={"access": MARKING, "lan": {"delay": "1ms"}}, clients=clients)
    queues = [queue_of(deployment, f"access{number}") for number in (1, 2, 3, 4)]
    assert queues == [("codel", True), ("pie", True), (None, False), ("codel", True)]
    (deployment,) = deployed(topology=chain(node("edge", "cache"), name="only") | {"link": MARKING})
    assert queue_of(deployment, "only") == ("codel", True)


def test_naming_drop_tail_changes_nothing():
    assert deployed(topology={"access": {"aqm": "drop-tail"}})[0].seed == deployed()[0].seed


def test_a_sweep_gives_each_run_its_queue():
    document = tomllib.loads(file_of("how-to/change-the-queue.md", "queues.toml"))
    document["sweep"] = {"topology.access.aqm": ["drop-tail", "codel", "fq_codel"]}
    assert [queue_of(each, "access1")[0] for each in deployed(**document)] == [None, "codel", "fq_codel"]


@pytest.mark.parametrize(("link", "value"), [({"aqm": "codel"}, None), ({"aqm": "cake"}, 0), (MARKING, 1)])
def test_tcp_uses_ecn_only_if_a_link_asks(link, value):
    (deployment,) = deployed(topology={"access": link})
    assert aqm_support.tcp_ecn(deployment) == value
    assert "AQM" in speed_limits.need_of_real_time(deployment)


@pytest.mark.parametrize(
    ("rate_bps", "speed", "times"),
    [
        (10e6, 1, "5000us interval 100000us"),
        (10e6, 10, "500us interval 10000us"),
        (1e6, 1, "18168us interval 113168us"),
    ],
)
def test_the_target_follows_the_speed_and_a_slow_rate(rate_bps, speed, times):
    model = LinkModel(fixed(rate_bps), queue_bytes=30 * 1514, aqm="codel")
    assert leaf(model, speed) == f"codel limit 30 target {times} noecn"


@pytest.mark.parametrize("name", AQMS)
def test_an_aqm_gets_single_packets(name):
    model = LinkModel(fixed(1e9), outages=[(1, 2)], aqm=name)
    assert shaping.tcp_batch([model], 10**7, 1) == 1
    changes = link_changer._changes(0, shaping.VaryingLink(["p"], model))
    assert all(state.single_packets for state in [shaping.first_state(model), *(each.state for each in changes)])


@pytest.mark.mininet
def test_a_kernel_without_an_aqm_points_to_the_virtual_clock():
    from testbed.backends.mininet import machine

    aqm_support.check_kernel(["bfifo"], machine.isolation())
    with pytest.raises(InputError, match="has no nonesuch; use --clock virtual"):
        aqm_support.check_kernel(["bfifo", "nonesuch"], machine.isolation())
