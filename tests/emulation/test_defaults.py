"""Ordinary scenarios give the right conclusion on real packets, with no option set."""

import pytest

import testbed
from benchmarks.measuring import sent_through_flood
from tests.commands import CASES, ROOT, cli

VIRTUAL = pytest.param("virtual", marks=pytest.mark.virtual)
PACKET_BYTES = 1448


def case(name, clock="virtual", **settings):
    return testbed.run(CASES / f"{name}.toml", clock=clock, set=settings, progress=False)


@pytest.mark.virtual
def test_forwarding_is_not_the_gain_of_prefetching():
    results = case("forwarding", **{"cache.prefetch": ["none", "lookahead"]})
    assert results.summary["bitrate_mbps"].tolist() == pytest.approx([3.9, 3.9], abs=0.1)


@pytest.mark.virtual
def test_the_queue_does_not_hold_a_long_fast_path_down():
    assert case("long_fast_path").summary["bitrate_mbps"].item() == pytest.approx(18.5, abs=1)


@pytest.mark.parametrize("clock", [VIRTUAL, pytest.param("real", marks=pytest.mark.mininet)])
def test_no_transfer_beats_its_link_by_more_than_a_packet(clock):
    segments = case("small_segments", clock, **{"video.duration": "10s" if clock == "real" else "30s"}).segments
    carried_bytes = segments["latency_s"] * 10e6 / 8 * PACKET_BYTES / 1514
    assert (segments["size_bytes"] - carried_bytes).max() <= PACKET_BYTES
    if clock == "virtual":
        assert segments["throughput_mbps"].mean() == pytest.approx(9.5, abs=0.3)


@pytest.mark.virtual
def test_repeats_of_competing_viewers_are_samples_that_cover_a_millisecond():
    sweep = {"cache.prefetch": ["none", "lookahead"], "topology.backhaul.delay": ["20ms", "21ms"]}
    results = case("competing", **sweep, repeats=3, **{"video.duration": "40s"})
    gaps = results.differences("prefetch", "none", ["topology.backhaul.delay"], ["qoe_lin"])
    assert gaps["samples"].tolist() == [3, 3]
    assert abs(gaps["qoe_lin"].diff().iloc[1]) <= gaps["qoe_lin_ci"].sum()


@pytest.mark.virtual
def test_what_crosses_a_light_flood_does_not_hang_on_the_exact_delay(tmp_path):
    """With no noise, these two delays let 283 and 1,602 kB through. One run is within about 90 kB of the mean."""
    settings = "--set", "traffic.1.rate=15Mbit", "--set", "topology.backhaul.delay=1.2ms,1.25ms"
    cli("run", ROOT / "benchmarks/tcp-under-flood.toml", "--clock", "virtual", *settings, "--out", tmp_path)
    assert sent_through_flood(tmp_path)["kb"].tolist() == pytest.approx([470, 470], abs=3 * 90)
