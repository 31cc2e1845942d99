"""Links deliver what was asked of them, measured from Mininet's prompt.

Each test runs on both clocks, with the same bounds. The virtual clock's kernel always has netem.
"""

import contextlib
import json
import re
import statistics
import sys
from pathlib import Path

import pytest

from tests.commands import cli, scenario

GOODPUT = 1448 / 1514
PROBE = f"{sys.executable} {Path(__file__).with_name('probe.py')}"
HUGE = 'video = { ladder = ["100Mbit"], segment = "10s", duration = "10s" }\n'
FETCH = f"client1 {PROBE} fetch http://10.0.0.1:8080/video1/100000000/1.m4s"


CLOCKS = [pytest.param("real", marks=pytest.mark.mininet), pytest.param("virtual", marks=pytest.mark.virtual)]


class Prompt:
    def __init__(self, folder, clock):
        self.folder, self.clock = folder, clock

    def __call__(self, text, *commands, speed=1):
        options = "--speed", speed, "--clock", self.clock
        return cli("shell", scenario(self.folder, text, HUGE), *options, input="\n".join(commands) + "\n").stderr


def measured(test):
    """A busy machine can spoil any one measurement of real time. A link that is wrong is wrong every time."""

    @pytest.mark.parametrize("clock", CLOCKS)
    def repeated(tmp_path, clock):
        for _ in range(2 if clock == "real" else 0):
            with contextlib.suppress(AssertionError):
                return test(Prompt(tmp_path, clock))
        return test(Prompt(tmp_path, clock))

    return repeated


def direct(link):
    return f"[topology]\nkind = 'direct'\naccess = {{ {link} }}\n"


def numbers(output):
    return json.loads(re.search(r"\[[\d, ]+\]", output)[0])


def tenths_mbps(output):
    return [8e-5 * count for count in numbers(output)]


def round_trips_ms(output):
    return [float(time) for time in re.findall(r"time=([\d.]+)", output)]


@measured
def test_a_10_mbit_link_delivers_its_rate_less_headers(at_prompt):
    rates = tenths_mbps(at_prompt(direct("rate = '10Mbit'"), f"{FETCH} 4"))
    assert statistics.fmean(rates[5:]) == pytest.approx(10 * GOODPUT, rel=0.05)


@measured
def test_a_full_queue_delays_by_its_length(at_prompt):
    # 20 packets take 121 ms at 2 Mbit/s, and a flooded link has 1 ms each way. This flood keeps some 19 waiting.
    text = (
        direct("rate = '2Mbit', queue = '20 packets'") + "[[traffic]]\nlink = 'access'\nrate = '3Mbit'\nduration = '9s'"
    )
    output = at_prompt(text, "sh sleep 1.5", "client1 ping -c 40 -i 0.037 -W 1 origin")
    assert statistics.median(round_trips_ms(output)) == pytest.approx(121, abs=12)


@measured
def test_delay_is_each_way_and_per_client(at_prompt):
    text = direct("delay = '20ms'") + "[[clients]]\n[[clients]]\naccess = { delay = '5ms' }"
    times = round_trips_ms(at_prompt(text, *(f"client{n} ping -c 15 -i 0.05 origin" for n in (1, 2))))
    assert [statistics.median(times[:15]) / 2, statistics.median(times[15:]) / 2] == pytest.approx([20, 5], abs=1)


@measured
def test_jitter_spreads_delays_and_keeps_order(at_prompt):
    commands = "client1 ping -c 60 -i 0.06 origin", "client1 ping -c 200 -l 200 origin"
    output = at_prompt(direct("delay = '15ms', jitter = '4ms'"), *commands)
    assert statistics.stdev(round_trips_ms(output)[:60]) == pytest.approx(4 * 2**0.5, rel=0.4)
    order = [int(number) for number in re.findall(r"icmp_seq=(\d+)", output)][60:]
    assert len(order) > 90
    assert order == sorted(order)


@measured
def test_loss_is_within_its_sampling_error(at_prompt):
    # ping spins through a gap of less than 10 ms, which on the virtual clock would take for ever.
    gap_s = 0.002 if at_prompt.clock == "real" else 0.02
    commands = f"client1 ping -q -c 2000 -i {gap_s} -l 20 -W 1 origin", "sh sleep 0.3", "client1 cat /proc/net/snmp"
    # The kernel's counts, which do not depend on when ping itself gets to run.
    names, values = re.findall(r"^Icmp: (.*)", at_prompt(direct("loss = '5%'"), *commands), re.MULTILINE)
    counts = dict(zip(names.split(), map(int, values.split()), strict=True))
    assert counts["OutEchos"] == 2000
    # Either way may lose it: 9.75 % of 2,000, with a standard deviation of 13.
    assert 2000 - counts["InEchoReps"] == pytest.approx(195, abs=4 * 13)


@measured
def test_timed_changes_and_an_outage(at_prompt):
    link = "rate = '8Mbit', changes = [{ at = '2s', rate = '2Mbit' }], outages = [{ at = '4s', duration = '1s' }]"
    rates = tenths_mbps(at_prompt(direct(link), f"{FETCH} 7"))
    assert statistics.median(rates[3:15]) == pytest.approx(8 * GOODPUT, rel=0.1)
    assert statistics.fmean(rates[21:36]) == pytest.approx(2 * GOODPUT, rel=0.35)
    assert sum(rates[41:46]) == 0
    assert sum(rates[50:]) > 10


@measured
def test_the_flood_starts_and_stops_on_time(at_prompt):
    # At either speed: from 1 s to 2.5 s of the prompt's time, on a link of 40 Mbit/s.
    speed = 4 if at_prompt.clock == "real" else 1
    text = f"topology.backhaul.rate = '{40 // speed}Mbit'\n"
    text += f"traffic = [{{ start = '{speed}s', rate = '{400 // speed}Mbit', volume = '75MB' }}]"
    rates = tenths_mbps(at_prompt(text, f"cache {PROBE} listen 3.5", speed=speed))
    busy = [tenth for tenth, rate in enumerate(rates) if rate > 20]
    assert 6 <= busy[0] <= 10
    assert busy[-1] - busy[0] + 1 == pytest.approx(15, abs=1)
    assert statistics.median(rates[busy[0] : busy[-1]]) == pytest.approx(40, rel=0.05)


@measured
def test_tcp_traffic_fills_its_link_for_its_duration(at_prompt):
    text = "[[traffic]]\nprotocol = 'tcp'\nstart = '1s'\nduration = '1.5s'"
    rates = tenths_mbps(at_prompt(text, f"cache {PROBE} listen 3.5"))
    assert sum(rate > 5 for rate in rates) == pytest.approx(16.5, abs=2)
    assert sum(rates[:5]) + sum(rates[-4:]) < 0.1


@measured
def test_jitter_needs_no_delay(at_prompt):
    times = round_trips_ms(at_prompt(direct("jitter = '10ms'"), "client1 ping -c 60 -i 0.06 origin"))
    # Each way is a normal time cut off at zero, whose mean is 0.4 deviations.
    assert statistics.fmean(times) == pytest.approx(8, abs=4)


@measured
def test_a_floods_packets_come_singly_with_random_gaps(at_prompt):
    text = "topology.backhaul.rate = '1Gbit'\ntraffic = [{ rate = '11.776Mbit', duration = '9s' }]"
    gaps_us = numbers(at_prompt(text, f"cache {PROBE} gaps 2000"))
    # Of exponential gaps with a mean of 1 ms, 22 % are shorter than a quarter of it and 14 % longer than twice it.
    assert statistics.fmean(gaps_us) == pytest.approx(1000, rel=0.1)
    assert statistics.fmean(gap < 250 for gap in gaps_us) == pytest.approx(0.22, abs=0.07)
    assert statistics.fmean(gap > 2000 for gap in gaps_us) == pytest.approx(0.14, abs=0.05)


@measured
def test_a_packet_has_the_same_chance_in_a_flood_as_the_floods_own(at_prompt):
    command = "origin ping -q -c 400 -i 0.0113 -s 1472 -W 1 cache"
    output = at_prompt("traffic = [{ rate = '50Mbit', duration = '20s' }]", "sh sleep 0.3", command)
    # 10 of the 52.5 Mbit/s on the wire pass: 76 of 400, with a standard deviation of 8.
    assert int(re.search(r"(\d+) received", output)[1]) == pytest.approx(76, abs=4 * 8)


@measured
def test_a_flooded_link_has_a_delay_unless_it_states_its_own(at_prompt):
    flood = "traffic = [{ start = '1h', rate = '1Mbit', duration = '1s' }]\ntopology.noise = false\n"
    for link, expected_ms in ("", 2), ("topology.backhaul.delay = '0ms'", 0):
        times = round_trips_ms(at_prompt(flood + link, "cache ping -c 15 -i 0.02 origin"))
        assert statistics.median(times) == pytest.approx(expected_ms, abs=0.7)


@measured
def test_noise_spreads_round_trips_over_a_packets_time(at_prompt):
    # A packet takes 6 ms at 2 Mbit/s. A uniform spread over that has a standard deviation of 1.75 ms.
    times = round_trips_ms(at_prompt(direct("rate = '2Mbit', delay = '10ms'"), "client1 ping -c 60 -i 0.03 origin"))
    assert statistics.fmean(times) == pytest.approx(20, abs=1.5)
    assert statistics.stdev(times) == pytest.approx(1.75, rel=0.3)


@measured
def test_a_transfer_goes_on_beside_a_small_flood(at_prompt):
    # The flood starts while the queue holds TCP's batches, which must still be able to leave.
    text = direct("rate = '10Mbit'") + "[[traffic]]\nlink = 'access'\nstart = '1s'\nrate = '2Mbit'\nduration = '9s'"
    rates = tenths_mbps(at_prompt(text, f"{FETCH} 4"))
    assert statistics.fmean(rates[15:]) == pytest.approx((10 - 2 * 1514 / 1472) * GOODPUT, rel=0.1)


@pytest.mark.virtual
def test_shaping_for_real_hosts_loses_packets_and_not_whole_batches(tmp_path):
    arrived, batches_touched = numbers(Prompt(tmp_path, "virtual")(direct(""), f"client1 {PROBE} batches 200"))
    # 10 % of 200 batches of 16 are lost, with a standard deviation of 17. Hardly a batch would lose them all.
    assert arrived == pytest.approx(2880, abs=4 * 17)
    assert batches_touched == 200
