"""Links deliver what was asked of them, measured in real time from Mininet's prompt."""

import contextlib
import functools
import json
import re
import statistics
import sys
from pathlib import Path

import pytest

from tests.commands import cli, scenario

pytestmark = pytest.mark.mininet

GOODPUT = 1448 / 1514
PROBE = f"{sys.executable} {Path(__file__).with_name('probe.py')}"
HUGE = 'video = { ladder = ["100Mbit"], segment = "10s", duration = "10s" }\n'
FETCH = f"client1 {PROBE} fetch http://10.0.0.1:8080/video1/100000000/1.m4s"


def measured(test):
    """A busy machine can spoil any one measurement of real time. A link that is wrong is wrong every time."""

    @functools.wraps(test)
    def repeated(tmp_path):
        for _ in range(2):
            with contextlib.suppress(AssertionError):
                return test(tmp_path)
        return test(tmp_path)

    return repeated


def at_prompt(folder, text, *commands, speed=1):
    return cli("shell", scenario(folder, text, HUGE), "--speed", speed, input="\n".join(commands) + "\n").stderr


def direct(link):
    return f"[topology]\nkind = 'direct'\naccess = {{ {link} }}\n"


def tenths_mbps(output):
    return [8e-5 * count for count in json.loads(re.search(r"\[[\d, ]+\]", output)[0])]


def round_trips_ms(output):
    return [float(time) for time in re.findall(r"time=([\d.]+)", output)]


@measured
def test_a_10_mbit_link_delivers_its_rate_less_headers(tmp_path):
    rates = tenths_mbps(at_prompt(tmp_path, direct("rate = '10Mbit'"), f"{FETCH} 4"))
    assert statistics.fmean(rates[5:]) == pytest.approx(10 * GOODPUT, rel=0.05)


@measured
def test_a_full_queue_delays_by_its_length(tmp_path):
    # 20 packets take 121 ms at 2 Mbit/s.
    text = (
        direct("rate = '2Mbit', queue = '20 packets'")
        + "[[traffic]]\nlink = 'access'\nrate = '2.2Mbit'\nduration = '9s'"
    )
    output = at_prompt(tmp_path, text, "sh sleep 1.5", "client1 ping -c 40 -i 0.037 -W 1 origin")
    assert statistics.median(round_trips_ms(output)) == pytest.approx(121, abs=12)


@measured
def test_delay_is_each_way_and_per_client(tmp_path):
    text = direct("delay = '20ms'") + "[[clients]]\n[[clients]]\naccess = { delay = '5ms' }"
    times = round_trips_ms(at_prompt(tmp_path, text, *(f"client{n} ping -c 15 -i 0.05 origin" for n in (1, 2))))
    assert [statistics.median(times[:15]) / 2, statistics.median(times[15:]) / 2] == pytest.approx([20, 5], abs=1)


@measured
def test_jitter_spreads_delays_and_keeps_order(tmp_path):
    commands = "client1 ping -c 60 -i 0.06 origin", "client1 ping -c 200 -l 200 origin"
    output = at_prompt(tmp_path, direct("delay = '15ms', jitter = '4ms'"), *commands)
    assert statistics.stdev(round_trips_ms(output)[:60]) == pytest.approx(4 * 2**0.5, rel=0.4)
    order = [int(number) for number in re.findall(r"icmp_seq=(\d+)", output)][60:]
    assert len(order) > 90
    assert order == sorted(order)


@measured
def test_loss_is_within_its_sampling_error(tmp_path):
    commands = "client1 ping -q -c 2000 -i 0.002 -l 20 -W 1 origin", "sh sleep 0.3", "client1 cat /proc/net/snmp"
    # The kernel's counts, which do not depend on when ping itself gets to run.
    names, values = re.findall(r"^Icmp: (.*)", at_prompt(tmp_path, direct("loss = '5%'"), *commands), re.MULTILINE)
    counts = dict(zip(names.split(), map(int, values.split()), strict=True))
    assert counts["OutEchos"] == 2000
    # Either way may lose it: 9.75 % of 2,000, with a standard deviation of 13.
    assert 2000 - counts["InEchoReps"] == pytest.approx(195, abs=4 * 13)


@measured
def test_timed_changes_and_an_outage(tmp_path):
    link = "rate = '8Mbit', changes = [{ at = '2s', rate = '2Mbit' }], outages = [{ at = '4s', duration = '1s' }]"
    rates = tenths_mbps(at_prompt(tmp_path, direct(link), f"{FETCH} 7"))
    assert statistics.median(rates[3:15]) == pytest.approx(8 * GOODPUT, rel=0.1)
    assert statistics.fmean(rates[21:36]) == pytest.approx(2 * GOODPUT, rel=0.35)
    assert sum(rates[41:46]) == 0
    assert sum(rates[50:]) > 10


@measured
def test_the_flood_starts_and_stops_on_time(tmp_path):
    # At speed 4: from 1 s to 2.5 s of wall time, on a link of 40 Mbit/s.
    text = "[[traffic]]\nstart = '4s'\nrate = '100Mbit'\nvolume = '75MB'"
    rates = tenths_mbps(at_prompt(tmp_path, text, f"cache {PROBE} listen 3.5", speed=4))
    busy = [tenth for tenth, rate in enumerate(rates) if rate > 20]
    assert 6 <= busy[0] <= 10
    assert busy[-1] - busy[0] + 1 == pytest.approx(15, abs=1)
    assert statistics.median(rates[busy[0] : busy[-1]]) == pytest.approx(40, rel=0.05)


@measured
def test_tcp_traffic_fills_its_link_for_its_duration(tmp_path):
    text = "[[traffic]]\nprotocol = 'tcp'\nstart = '1s'\nduration = '1.5s'"
    rates = tenths_mbps(at_prompt(tmp_path, text, f"cache {PROBE} listen 3.5"))
    assert sum(rate > 5 for rate in rates) == pytest.approx(16.5, abs=2)
    assert sum(rates[:5]) + sum(rates[-4:]) < 0.1
