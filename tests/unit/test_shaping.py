import pytest

from dashcore.errors import InputError
from testbed.backends.mininet import budget, speed_limits
from testbed.backends.real import fidelity, shaping
from testbed.running.pacing import Attempt, samples
from testbed.study import scenario_study
from topologies.links import LinkModel, fixed

CALM = {"cpu_pressure": 0.1, "cpu_steal": 0.0, "stray_drops": 0, "flood_share": {"traffic1": 1.0}}
CALM["lateness_s"] = {"cache": {"mean": 0.005, "worst": 0.3}}


def test_speed_scales_rates_and_leaves_sizes():
    commands = shaping.Shaper(20, 10**6).shape("p", LinkModel(fixed(10e6)), gated=False)
    assert "rate 200000000bit ceil 200000000bit burst 5000" in commands[1]
    assert commands[2].endswith("bfifo limit 151400")


@pytest.mark.parametrize(("rate_bps", "speed", "packets"), [(10e6, 1, 1), (10e6, 15, 2), (1e9, 1, 8)])
def test_a_batch_is_worth_less_time_than_a_request_takes(rate_bps, speed, packets):
    assert shaping.tcp_batch([LinkModel(fixed(rate_bps))], 10**7, speed) == packets


def test_a_link_with_jitter_gets_single_packets_so_that_each_draws_its_own_delay():
    assert shaping.tcp_batch([LinkModel(fixed(1e9), delay_s=0.04, jitter_s=0.02)], 10**7, 1) == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"topology.congestion_control": "bbr"}, "bbr"),
        ({"topology.backhaul.loss": "0.1%"}, "lossy"),
        ({"topology.backhaul.delay": "50ms"}, "long path"),
        ({"topology.backhaul.delay": "20ms", "topology.backhaul.rate": "1Gbit"}, "long path"),
        ({"traffic.rate": "15Mbit"}, "less than ten times"),
        ({"cache.kind": "varnish", "cache.capacity": "1GB", "video.live": True}, "a live stream through varnish"),
        ({"topology.backhaul.delay": "20ms"}, None),
        ({"topology.backhaul.delay": "50ms", "topology.congestion_control": "reno"}, None),
    ],
)
def test_the_default_speed_is_1_where_more_would_be_wrong(settings, words):
    sweep = {key: [value] for key, value in settings.items()}
    deployment = samples(scenario_study("single-10s-traffic", sweep))[0]
    need = speed_limits.need_of_real_time(deployment)
    assert words in need if words else need is None
    assert (budget.default_speed(deployment, has_netem=True) == 1) == bool(words)


@pytest.mark.parametrize(("volume", "is_slowed"), [("1.6GB", False), ("3GB", True)])
def test_a_long_flood_needs_real_time_on_a_kernel_whose_longest_timer_is_fixed(
    monkeypatch, tmp_path, volume, is_slowed
):
    monkeypatch.setattr(speed_limits, "_TIME_OUT_SETTING", tmp_path / "absent")
    deployment = samples(scenario_study("single-10s-traffic", {"traffic.volume": [volume]}))[0]
    assert bool(speed_limits.need_of_real_time(deployment)) == is_slowed


def test_netem_commands():
    model = LinkModel(delay_s=0.08, jitter_s=0.04, loss=0.015)
    assert shaping.netem("p", model, 4) == [
        "qdisc add dev p root handle 8: netem limit 1000000 delay 20000us 10000us distribution normal "
        "loss random 1.500000% rate 100gbit"
    ]


def test_jitter_that_netem_would_cut_short_is_refused():
    with pytest.raises(InputError, match=r"2\.147 s of jitter at most"):
        shaping.netem("p", LinkModel(delay_s=5, jitter_s=3), 1)
    assert "1500000us distribution" in shaping.netem("p", LinkModel(delay_s=5, jitter_s=3), 2)[0]


def test_only_the_delay_line_holds_the_speed_down():
    (deployment,) = samples(
        scenario_study("single-10s", {"topology.access.delay": ["5ms"], "cache.prefetch": ["smart"]})
    )
    assert budget.default_speed(deployment, has_netem=False) == 6 < budget.default_speed(deployment, has_netem=True)


def test_a_calm_run_raises_no_doubt():
    assert not list(fidelity.doubts(CALM, 20, 0))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lateness_s": {"client2": {"mean": 0.2, "worst": 1}}}, "client2 was 0.2 s late on average"),
        ({"lateness_s": {"cache": {"mean": 0.001, "worst": 9}}}, "cache was 9 s late once"),
        ({"lateness_s": {"delay-line": {"mean": 0.004, "worst": 0.1}}}, "delay-line"),
        ({"flood_share": {"traffic1": 0.8}}, "80.0%"),
        ({"flood_on_time": {"traffic1": 0.7}}, "70.0% of its packets on time"),
        ({"cpu_pressure": 0.9}, "waited for a processor"),
        ({"cpu_steal": 0.1}, "hypervisor"),
        ({"stray_drops": 3}, "3 packets"),
    ],
)
def test_each_sign_of_falling_behind_is_named(change, words):
    (doubt,) = fidelity.doubts(CALM | change, 20, 0.01)
    assert words in doubt


@pytest.mark.parametrize("speed", [1, 3, 6])
def test_the_studys_floods_never_share_a_core_even_after_the_speed_is_halved(monkeypatch, speed):
    monkeypatch.setattr(budget, "cores", lambda: 2)
    (deployment,) = samples(scenario_study("double-10s-traffic", {"cache.prefetch": ["smart"]}))
    attempt = Attempt(None, speed, 0.1, 600 / speed, least_gap_s=budget.least_gap_s(deployment, speed))
    for each in attempt, attempt.slower():
        floods_at_once = 128 / each.speed / each.least_gap_s  # 1.6 GB at 100 Mbit/s take 128 s.
        assert floods_at_once == pytest.approx(2)


@pytest.mark.parametrize(
    ("link", "floods_mbit", "sped_up"),
    [
        ("rate = '10Mbit'", [15], False),
        ("rate = '10Mbit'", [50], False),
        ("rate = '10Mbit'", [6, 6], False),
        ("rate = '10Mbit'", [100, 15], False),
        ("markov = { max = '6Mbit' }", [9], False),
        ("rate = '10Mbit'", [100], True),
        ("rate = '10Mbit'", [5], True),
    ],
)
def test_a_flood_that_fills_its_link_but_lets_tcp_through_runs_in_real_time(tmp_path, link, floods_mbit, sped_up):
    floods = ", ".join(f"{{ rate = '{rate}Mbit', duration = '9s' }}" for rate in floods_mbit)
    (path := tmp_path / "s.toml").write_text(f"topology.backhaul = {{ {link} }}\ntraffic = [{floods}]")
    (deployment,) = samples(scenario_study(str(path), {}))
    assert (budget.default_speed(deployment, has_netem=True) > 1) == sped_up
