"""Kinds of background traffic, each sender's congestion control, and flows.csv, without real packets."""

import tomllib
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

import pandas as pd
import pytest
from scipy import stats

import testbed
from dashcore.errors import InputError, RunError
from testbed.analysis.report.flow_table import flow_table
from testbed.backends.local import create_backend
from testbed.backends.mininet.speed_limits import need_of_real_time
from testbed.backends.ssh.controls import HostControls, check_controls
from testbed.backends.ssh.host_map import HostMap
from testbed.backends.ssh.inventory import read_inventory
from testbed.planning.deploying import idle_keys
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.scenario.web_transfers import MAX_OPEN, web_transfers
from tests.commands import ROOT
from tests.graphs import chain, node, written
from tests.memory import measured
from tests.pages import file_of
from tests.remote.lab import INVENTORY

QUIET = {
    "video": {"ladder": ["10kbit"], "segment": "2s", "duration": "60s"},
    "topology": {"backhaul": {"rate": "4Mbit", "delay": "20ms"}},
    "cache": {"prefetch": "none"},
    "clients": [{"buffer": "4s"}],
}
"""A run of nearly a minute, whose video takes next to nothing of the backhaul."""
TCP = {"protocol": "tcp", "duration": "5s"}
BBR = {"congestion_control": "bbr"}
WEB = {"protocol": "web", "rate": "1Mbit", "duration": "20s"}
UDP_MBPS = 4 * 1472 / 1514
TCP_MBPS = 4 * 1448 / 1514


def points(**document):
    return expand({"name": "test", **document}, Path(), {})


def deployed(repeat=1, **document):
    return deploy(Run(points(**document)[0], repeat))


def flows(*traffic, **document):
    return measured(QUIET | {"traffic": list(traffic)} | document).flows


def test_web_transfers_arrive_at_random_with_heavy_tailed_sizes_and_offer_their_rate():
    times_s, sizes = zip(*web_transfers(1, 5.0, 8e6, 400_000_000), strict=True)
    assert sum(sizes) == 400_000_000
    assert 5 < times_s[0] < 6 and 404 < times_s[-1] <= 405
    assert stats.kstest(sizes, stats.truncpareto(1.2, 200, scale=10_000).cdf).pvalue > 0.01
    assert (median(sizes), mean(sizes)) == pytest.approx((18_000, 39_000), rel=0.06)
    gaps_s = [after - before for before, after in pairwise(times_s[:1000])]
    assert stats.kstest(gaps_s, "expon", (0, mean(gaps_s))).pvalue > 0.01


def test_conditions_of_a_repeat_meet_the_same_web_transfers():
    first = deployed(traffic=[WEB]).flows[0]
    assert first == deployed(traffic=[WEB | BBR], cache={"prefetch": "none"}).flows[0]
    assert first.seed != deployed(repeat=2, traffic=[WEB]).flows[0].seed


@pytest.mark.parametrize("length", [{"duration": "20s"}, {"volume": "2.5MB"}])
@pytest.mark.parametrize("link", ["backhaul", "access"])
def test_web_traffic_that_fits_its_link_arrives_whole(length, link):
    (web,) = flows({"protocol": "web", "rate": "1Mbit", "link": link} | length)
    assert (web.received_bytes, web.unfinished_transfers) == (2_500_000, 0)
    assert web.throughput_mbps == pytest.approx(1, rel=0.05)


def test_web_traffic_shares_an_access_link_with_its_viewer():
    def viewers_mbps(*traffic):
        return measured(QUIET | {"traffic": list(traffic), "topology": {"kind": "direct"}}).clients[0][
            "throughput_mbps"
        ]

    assert viewers_mbps(WEB | {"link": "access", "rate": "12Mbit"}) < 0.9 * viewers_mbps()


def test_web_traffic_that_overloads_its_link_leaves_transfers_out_and_ends():
    (web,) = flows(WEB | {"rate": "100Mbit", "duration": "3s"})
    assert web.transfers > MAX_OPEN and web.unfinished_transfers > MAX_OPEN
    assert 3 < web.duration_s < 50
    assert 0.85 * TCP_MBPS < web.throughput_mbps <= TCP_MBPS


def test_a_flow_counts_what_arrived_while_it_was_active():
    light, heavy, volume, cut, never = flows(
        {"rate": "1Mbit", "duration": "4s"},
        {"rate": "40Mbit", "duration": "4s", "start": "5s"},
        {"protocol": "tcp", "volume": "2MB", "start": "20s"},
        {"protocol": "tcp", "duration": "1000s", "start": "40s"},
        WEB | {"start": "1000s"},
    )
    assert (light.received_bytes, light.throughput_mbps) == (500_000, pytest.approx(1))
    assert heavy.throughput_mbps == pytest.approx(UDP_MBPS, rel=0.01)
    assert (volume.received_bytes, volume.congestion_control) == (2_000_000, "cubic")
    assert 10 < cut.duration_s < 25
    assert (volume.throughput_mbps, cut.throughput_mbps) == pytest.approx((TCP_MBPS, TCP_MBPS), rel=0.05)
    assert (never.flow, never.start_s, never.throughput_mbps) == (5, None, None)


@pytest.mark.parametrize(("queue", "shares"), [({}, (1 / 12, 11 / 12)), ({"aqm": "fq_codel"}, (1 / UDP_MBPS, 0.743))])
def test_floods_share_a_link_as_its_queue_decides(queue, shares):
    topology = {"backhaul": {"rate": "4Mbit", **queue}}
    both = flows({"rate": "1Mbit", "duration": "40s"}, {"rate": "11Mbit", "duration": "40s"}, topology=topology)
    assert [each.throughput_mbps / UDP_MBPS for each in both] == pytest.approx(shares, rel=0.03)


def test_a_flood_gets_half_of_a_fair_queue_beside_tcp():
    topology = {"backhaul": {"rate": "4Mbit", "delay": "5ms", "aqm": "fq_codel"}}
    both = flows({"rate": "20Mbit", "duration": "30s"}, TCP | {"duration": "30s"}, topology=topology)
    assert [each.throughput_mbps for each in both] == pytest.approx([UDP_MBPS / 2, TCP_MBPS / 2], rel=0.1)


def test_the_folder_and_the_reports_table_have_the_flows(tmp_path):
    path = written(tmp_path, **QUIET, traffic=[WEB], sweep={'"traffic.rate"': ["1Mbit", "2Mbit"]})
    results = testbed.run(path, backend="sim", out=tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "flows.csv")
    assert table[["traffic.rate", "received_bytes"]].values.tolist() == [["1Mbit", 2_500_000], ["2Mbit", 5_000_000]]
    assert flow_table(results)[0][1:6] == ["1", "web", "backhaul", "cubic", "1.00"]


def test_a_folder_without_flows_has_an_empty_table():
    results = testbed.load_results(ROOT / "tests/released/made/results")
    assert results.flows.empty and "throughput_mbps" in results.flows


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"traffic": [{"rate": "1Mbit", "duration": "1s"} | BBR]}, "UDP traffic has no congestion control"),
        ({"traffic": [{"protocol": "web", "duration": "1s"}]}, "web traffic needs a rate"),
        ({"traffic": [WEB | {"protocol": "Web"}]}, "web"),
        ({"traffic": [TCP | {"congestion_control": "bbr; ls"}]}, "traffic.1.congestion_control"),
        ({"traffic": [TCP, TCP | {"congestion_control": "vegas"}]}, "traffic.2.congestion_control: .* reno, bbr"),
        ({"origin": {"congestion_control": "vegas"}}, "of 'origin': .* no 'vegas'"),
        ({"origin": {"congestion_control": "dctcp"}}, "only if the receivers have it too"),
        ({"topology": chain(node("hop") | BBR)}, "'hop' only forwards packets"),
    ],
)
def test_what_cannot_be_sent_is_refused(document, message):
    with pytest.raises(InputError, match=message):
        idle_keys.check_stated(points(**document))
        create_backend("mininet", "virtual").check_run(deployed(**document), 1)


@pytest.mark.parametrize(
    "document", [{"traffic": [TCP | BBR]}, {"origin": BBR}, {"topology": chain(node("edge", "cache") | BBR)}]
)
def test_any_senders_bbr_needs_real_packets_in_real_time(document):
    assert "bbr" in need_of_real_time(deployed(**document))
    with pytest.raises(InputError, match="congestion_control would do nothing"):
        idle_keys.check_simulated(points(**document))
    idle_keys.check_simulated(points(**document, simulator_ignores=["congestion_control"]))


def test_the_manuals_example_runs_and_its_first_flow_can_have_bbr():
    document = tomllib.loads(file_of("how-to/add-background-traffic.md", "compete.toml"))
    assert [flow.received_bytes > 0 for flow in measured(document).flows] == [True, True]
    document["traffic"][0] |= BBR
    assert deployed(**document).own_controls == {"source1": "bbr"}


def test_web_traffic_needs_real_time():
    assert need_of_real_time(deployed(traffic=[TCP])) is None
    assert "web traffic" in need_of_real_time(deployed(traffic=[WEB]))


def test_over_ssh_a_flow_does_not_take_its_hosts_control_and_a_host_must_have_what_is_named(tmp_path):
    (tmp_path / "hosts.toml").write_text(INVENTORY)
    deployment = deployed(origin=BBR, traffic=[TCP, TCP | {"congestion_control": "reno"}])
    hosts = HostMap(read_inventory(tmp_path / "hosts.toml"), deployment)
    assert [hosts.control_of_sockets(flow) for flow in deployment.flows] == ["cubic", "reno"]
    check_controls(hosts, "origin", HostControls("bbr", ["bbr", "cubic", "reno"]))
    check_controls(hosts, "cache", HostControls("cubic", ["cubic"]))
    with pytest.raises(RunError, match="tcp_congestion_control=bbr"):
        check_controls(hosts, "origin", HostControls("cubic", ["bbr", "cubic", "reno"]))
    with pytest.raises(RunError, match=r"traffic\.2\.congestion_control: origin lets us use bbr, cubic"):
        check_controls(hosts, "origin", HostControls("bbr", ["bbr", "cubic"]))
