"""TCP's batches on the virtual clock."""

from pathlib import Path

import pytest

import testbed
from testbed.backends.mininet.batches import virtual_batch
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand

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
