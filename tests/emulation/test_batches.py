"""TCP's batches of packets."""

from pathlib import Path

import pytest

import testbed
from testbed.backends.mininet.batches import real_batches, virtual_batch
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.commands import cli
from tests.emulation.test_debugging import packets as captured
from tests.graphs import graph, link, node, written

VIDEO = {"ladder": ["100kbit", "8Mbit", "16Mbit"], "segment": "1s", "duration": "8s"}
FAST = {"rate": "1Gbit"}


def direct(access, **others):
    return {"name": "test", "video": VIDEO, "topology": {"kind": "direct", "access": access}, **others}


@pytest.mark.parametrize(
    ("document", "packets"),
    [
        (direct(FAST | {"queue": "1000 packets"}), 8),
        (direct({"rate": "100Mbit"}), 1),
        (direct(FAST | {"delay": "1ms"}), 1),
        (direct(FAST | {"loss": "0.1%"}), 1),
        (direct(FAST | {"transfer_rate": "500Mbit"}), 1),
        (direct(FAST, clients=[{"abr": "fixed"}]), 1),
        (direct(FAST, traffic=[{"link": "access", "protocol": "tcp", "duration": "1s"}]), 1),
    ],
)
def test_only_long_segments_on_fast_plain_links_go_in_batches(document, packets):
    assert virtual_batch(deploy(Run(expand(document, Path(), {})[0], 1))) == packets


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("access", "packets"), [(FAST, 8), (FAST | {"outages": [{"at": "100s", "duration": "1s"}]}, 1)]
)
def test_a_segment_on_a_gigabit_link_is_never_early_and_at_most_a_batch_late(access, packets):
    results = testbed.run(direct(access), clock="virtual", repeats=1, progress=False)
    assert [run["tcp_batch_packets"] for run in results.runs.values()] == [packets]
    segments = results.segments
    # The first segment of each rung also waits for its init segment.
    later = segments[segments["size_bytes"].duplicated()]
    late_packets = later["latency_s"] * 1e9 / 8 / 1514 - later["size_bytes"] / 1448
    assert len(later) >= 5
    assert late_packets.between(0, 8).all(), late_packets.tolist()


def backbone(access):
    topology = graph([node("origin", "origin"), node("city")], [link("origin", "city", name="core", **FAST)])
    video = {"ladder": ["4Mbit"], "segment": "2s", "duration": "2s"}
    return {"name": "test", "video": video, "topology": topology, "clients": [{"at": "city", "access": access}]}


@pytest.mark.parametrize(
    ("access", "packets"),
    [
        ({"rate": "20Mbit", "queue": "100 packets"}, 8),
        ({"rate": "20Mbit", "queue": "16 packets"}, 2),
        ({"rate": "20Mbit", "loss": "0.1%"}, 1),
    ],
)
def test_a_slow_viewer_leaves_a_backbone_its_batches_unless_they_would_harm_that_viewer(access, packets):
    deployment = deploy(Run(expand(backbone(access), Path(), {})[0], 1))
    batches = real_batches(deployment, speed=1)
    assert {link.access: batches[link.name] for link in deployment.topology.links} == {False: packets, True: 1}


@pytest.mark.mininet
def test_a_router_cuts_up_the_backbones_batches_for_a_slow_link(tmp_path):
    scenario = written(tmp_path, **backbone({"rate": "20Mbit", "queue": "100 packets"}))
    out = tmp_path / "out"
    cli("run", scenario, "--speed", 1, "--pcap", "access1", "--pcap", "core", "--no-report", "--out", out)
    largest = {path.stem: max(whole for _, _, whole in captured(path)) for path in out.glob("runs/*/*.pcap")}
    assert largest["core"] > largest["access1"] == 1514
