"""The simulator's TCP, mechanism by mechanism, and beside transfers that were timed on real TCP.

tcp-transfers.json is our measurement of Linux's CUBIC on the virtual clock: 490 transfers over one drop-tail link,
in 14 settings. A request starts at `at_s`, or `gap_s` after the one before has ended, and took `took_s`.
One with `cancel_s` was given up after that time.
"""

import json
import statistics
from functools import cache
from pathlib import Path as File
from random import Random

import pytest

from dashcore.clock import SimulatedClock
from dashcore.fetch import Filler, Head, Request
from testbed.backends.sim.fluid import FluidNetwork
from testbed.backends.sim.path import Path
from testbed.backends.sim.pipe import Pipe
from testbed.backends.sim.queues import Queues
from testbed.backends.sim.routes import Route
from testbed.backends.sim.transport import FluidFetcher
from tests.memory import simulated
from topologies.links import GOODPUT, TCP_PAYLOAD_BYTES, LinkModel

MEASURED = json.loads(File(__file__).with_name("tcp-transfers.json").read_text())


class Link:
    """One link, behind which a server answers a request for /N with N bytes."""

    def __init__(self, mbps=5, rtt_ms=40, queue=100, seed=0, changes=()):
        self.clock = SimulatedClock()
        self.rate = mbps * 1e6 / 8 * GOODPUT
        self.rtt_s = rtt_ms / 1000
        self._random = Random(seed)
        self._pipe = Pipe(iter([(0, self.rate), *changes]), queue_bytes=queue * TCP_PAYLOAD_BYTES)
        self._queues = Queues(FluidNetwork(self.clock), self._random)

    def client(self, spares=0, rtt_ms=None):
        delay_s = (rtt_ms / 1000 if rtt_ms else self.rtt_s) / 2
        return FluidFetcher(delay_s, {"server": self}, self, spares=spares)

    def between(self, server, delay_s, moved_to=None):
        path = Path([self._pipe], [LinkModel(delay_s=delay_s)], self._random)
        return Route(path, self._queues.network, self._queues)

    def serve(self, request, receiver):
        size = int(request.url[1:])
        receiver.on_head(Head(200, {"content-length": str(size)}))
        receiver.on_data(Filler(size))
        receiver.on_end()
        return Written()

    def get(self, client, size, at_s, then=lambda: None):
        download = Download(self.clock, at_s, then)

        def start():
            download.transfer = client.fetch(Request(f"http://server/{size}", {}), download)

        self.clock.call_later(at_s - self.clock.now(), start)
        return download


class Written:
    def resume(self): ...
    def cancel(self): ...
    def delivered(self): ...


class Download:
    took_s = None

    def __init__(self, clock, start_s, then):
        self.clock, self.start_s, self.then = clock, start_s, then

    def on_head(self, head): ...
    def on_data(self, chunk): ...

    def on_end(self):
        self.took_s = self.clock.now() - self.start_s
        self.then()


def replayed(case, seed):
    """Yields the real and the simulated time of each of a case's transfers."""
    link = Link(case["mbps"], case["rtt_ms"], case["queue"], seed)
    timed = []

    def ask(client, requests):
        if not requests:
            return
        request, *others = requests
        at_s = request["at_s"] if "at_s" in request else link.clock.now() + request["gap_s"]
        # The endless transfers are cut to what the link can carry before they are given up.
        size = min(request["bytes"], round(link.rate * (request.get("cancel_s", 1e6) + 5)))
        download = link.get(client, size, at_s, lambda: ask(client, others))
        if "cancel_s" in request:
            link.clock.call_later(at_s + request["cancel_s"], lambda: download.transfer.cancel())
        else:
            timed.append((request["took_s"], download))

    for requests in case["connections"]:
        ask(link.client(), requests)
    link.clock.run()
    return [(real_s, download.took_s) for real_s, download in timed]


@cache
def errors(kind):
    """Returns the median error of one transfer's time, and the error of the summed time, in per cent."""
    cases = [case for case in MEASURED if case["kind"] == kind]
    pairs = [pair for case in cases for seed in range(3) for pair in replayed(case, seed)]
    median = statistics.median(abs(simulated_s / real_s - 1) for real_s, simulated_s in pairs)
    return 100 * median, 100 * (sum(each for _, each in pairs) / sum(each for each, _ in pairs) - 1)


# Without queues, the median errors were 5, 64, 22 and 35 %, and those of the sums 2, -70, 1 and -44 %.
@pytest.mark.parametrize(
    ("kind", "median", "summed"), [("alone", 6, 4), ("behind", 32, 15), ("three", 22, 5), ("cancel", 17, 22)]
)
def test_transfers_take_about_as_long_as_on_real_tcp(kind, median, summed):
    found_median, found_summed = errors(kind)
    assert found_median < median
    assert abs(found_summed) < summed


@pytest.mark.parametrize("queue", [50, 200])
def test_a_small_response_waits_behind_a_long_one_for_most_of_the_queue(queue):
    link = Link(queue=queue)
    link.get(link.client(), 30_000_000, 0)
    other = link.client()
    small = [link.get(other, 1000, at_s) for at_s in range(20, 40, 2)]
    link.clock.run()
    full_s = queue * TCP_PAYLOAD_BYTES / link.rate
    assert 0.6 * full_s < statistics.median(each.took_s for each in small) - link.rtt_s < full_s


def test_what_is_on_its_way_at_a_cancel_crosses_in_vain_and_holds_up_the_next_response():
    link = Link()
    client = link.client(spares=1)
    long = link.get(client, 30_000_000, 0)
    lost = []
    link.clock.call_later(10, lambda: lost.append(long.transfer.cancel()))
    after = link.get(client, 1000, 10.001)
    link.clock.run()
    in_vain = lost[0] - link.rate * (10 - link.rtt_s / 2)
    assert 60 * TCP_PAYLOAD_BYTES < in_vain < 120 * TCP_PAYLOAD_BYTES
    assert after.took_s == pytest.approx(in_vain / link.rate + link.rtt_s / 2, rel=0.1)


@pytest.mark.parametrize(("spares", "round_trips"), [(0, 2), (1, 1)])
def test_a_second_connection_costs_a_handshake_unless_it_was_opened_ahead(spares, round_trips):
    link = Link(mbps=1000, rtt_ms=100)
    client = link.client(spares)
    link.get(client, 10, 0)
    link.get(client, 10, 1)
    second = link.get(client, 10, 1)
    link.clock.run()
    assert second.took_s == pytest.approx(round_trips * link.rtt_s, rel=0.01)


def test_a_paused_transfer_fills_its_receivers_buffer_and_no_more():
    link = Link()
    download = link.get(link.client(), 1_000_000, 0)
    link.clock.call_later(0.001, lambda: download.transfer.pause())
    link.clock.run(10)
    assert download.transfer.arrived_bytes() == pytest.approx(88_000, rel=0.01)
    download.transfer.resume()
    link.clock.run()
    assert download.took_s == pytest.approx(10 + 912_000 / link.rate, abs=0.15)


def test_a_response_that_arrives_during_a_pause_is_given_at_its_end():
    link = Link()
    download = link.get(link.client(), 20_000, 0)
    link.clock.call_later(0.001, lambda: download.transfer.pause())
    link.clock.call_later(5, lambda: download.transfer.resume())
    link.clock.run()
    assert download.took_s == 5


def test_the_shorter_round_trip_gets_the_larger_share():
    arrived = {10: 0, 200: 0}
    for seed in range(4):
        link = Link(mbps=10, queue=50, seed=seed)
        downloads = {rtt_ms: link.get(link.client(rtt_ms=rtt_ms), 90_000_000, 0) for rtt_ms in arrived}
        link.clock.run(60)
        for rtt_ms, download in downloads.items():
            arrived[rtt_ms] += download.transfer.arrived_bytes()
    assert arrived[10] > 1.5 * arrived[200]
    assert sum(arrived.values()) == pytest.approx(4 * 60 * link.rate, rel=0.01)


def test_a_queue_far_below_the_paths_length_leaves_the_link_idle():
    times_s = []
    for queue in 5, 400:
        link = Link(mbps=40, rtt_ms=100, queue=queue)
        download = link.get(link.client(), 100_000_000, 0)
        link.clock.run()
        times_s.append(download.took_s * link.rate / 100e6)
    assert times_s[1] < 1.04 < 1.08 < times_s[0]


def test_a_viewer_beside_a_long_flow_gets_far_less_than_half_as_on_real_tcp():
    document = {
        "video": {"ladder": ["200kbit", "500kbit", "1Mbit", "1500kbit", "2Mbit"], "segment": "2s", "duration": "1min"},
        "topology": {"kind": "direct", "access": {"rate": "4Mbit", "delay": "10ms"}},
        "clients": [{"abr": "throughput", "start": "10s", "buffer": "10s"}],
        "traffic": [{"link": "access", "protocol": "tcp", "duration": "100s"}],
    }
    mean = statistics.mean(simulated(document | {"seed": seed})[0]["bitrate_mbps"] for seed in range(5))
    # The virtual clock gives 0.48 to 0.86, by the exact delay. Equal shares would give 1.46.
    assert 0.43 < mean < 0.9


def test_a_viewer_on_a_link_that_udp_nearly_fills_fares_as_on_real_tcp():
    (row,) = simulated(
        {
            "video": {"ladder": ["200kbit", "500kbit", "1Mbit", "2Mbit"], "segment": "4s", "duration": "1min"},
            "topology": {"kind": "direct", "access": {"rate": "5Mbit", "delay": "10ms", "jitter": "1.2ms"}},
            "clients": [{"abr": "throughput"}],
            "traffic": [{"link": "access", "rate": "4.45Mbit", "duration": "100s"}],
        }
    )
    # These are the virtual clock's.
    assert (row["bitrate_mbps"], row["startup_s"]) == pytest.approx((0.44, 16.4), rel=0.15)


def test_jitter_ends_slow_start_so_that_a_far_viewer_climbs_as_slowly_as_on_real_tcp():
    ladder = [f"{kbps}kbit" for kbps in (230, 331, 477, 688, 991, 1427, 2056, 2962)]
    access = {"rate": "1Gbit", "queue": "1000 packets", "delay": "175ms", "jitter": "141ms"}
    rows = simulated(
        {
            "video": {"ladder": ladder, "segment": "4s", "duration": "1min"},
            "topology": {"kind": "direct", "access": access},
            "clients": [{"count": 8, "abr": "throughput", "buffer": "30s"}],
        }
    )
    # Four viewers of edge-mobile's region B had 1.04 to 1.30 on the virtual clock, and two had 1.9 with HyStart off.
    assert statistics.mean(row["bitrate_mbps"] for row in rows) == pytest.approx(1.22, rel=0.2)


def test_a_default_that_is_written_out_changes_no_result():
    document = {
        "video": {"ladder": ["300kbit", "1Mbit", "2Mbit"], "segment": "2s", "duration": "20s"},
        "topology": {"backhaul": {"rate": "3Mbit", "delay": "20ms", "loss": "1%"}},
        "clients": [{"count": 2, "every": "3s"}],
    }
    latencies_s = []
    for options in {}, {"depth": 12}:
        rows = simulated(document | {"cache": {"prefetch": "deep", "prefetch_options": options}})
        latencies_s.append([row["latency_s"] for row in rows])
    assert latencies_s[0] == latencies_s[1]


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_wait_that_begins_in_a_dip_of_the_rate_ends_when_the_rate_is_back(cancelled):
    link = Link(changes=[(10, 500), (11, 600_000)])
    client = link.client(spares=1)
    long = link.get(client, 8_000_000, 0)
    if cancelled:
        link.clock.call_later(10.1, lambda: long.transfer.cancel())
    small = link.get(client, 1000, 10.2)
    link.clock.run()
    assert 0.8 < small.took_s < 1.5


def test_a_piece_that_was_begun_in_a_dip_does_not_hold_up_the_next():
    link = Link(changes=[(0.01, 500), (1, 600_000)])
    client = FluidFetcher(link.rtt_s / 2, {"server": link}, link, in_pieces=True)
    download = link.get(client, 1_200_000, 0)
    link.clock.run()
    assert download.took_s == pytest.approx(3.05, abs=0.2)
