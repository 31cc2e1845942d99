from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from players.abr import ABRS, Download, Live, Progress, Situation, average_bps, harmonic_mean_bps
from players.abr.hybrid import next_rung
from players.abr.mpc import cautious_bps

LADDER = [1_000_000, 2_000_000, 3_000_000, 4_000_000]


def downloads(*mbps, rung=0):
    return [Download(rung, rate * 125_000, 1.0, 100.0 + at) for at, rate in enumerate(mbps)]


def choice(name, history, buffer_s=10.0, capacity_s=30.0, segment_s=2.0, ladder=LADDER, now_s=200.0, **options):
    return ABRS.create(name, options).choose(Situation(ladder, history, buffer_s, capacity_s, segment_s, 99, now_s))


def test_equation_1_is_bits_over_seconds_of_the_last_ten():
    # (9 * 1,000 + 31,000) bytes * 8 over (9 + 11) s.
    history = [Download(0, 10**9, 1, 0), *[Download(0, 1000, 1, 0)] * 9, Download(0, 31_000, 11, 0)]
    assert average_bps(history) == 16_000


@pytest.mark.parametrize(
    ("rung", "mbps", "expected"),
    [
        (0, 100, 1),  # one step, however fast
        (0, 2.4, 1),  # exactly 1.2 times the next
        (0, 2.39, 0),
        (2, 3.61, 2),
        (2, 3.5, 1),  # 1.2 x 2 fits, 1.2 x 3 does not
        (2, 2.3, 0),
        (2, 0.1, 0),
        (3, 3.21, 3),  # the top is kept down to 0.8 times
        (3, 3.2, 1),
    ],
)
def test_hybrid_rule(rung, mbps, expected):
    assert next_rung(LADDER, rung, mbps * 1e6) == expected


def test_throughput_takes_the_harmonic_mean():
    # 2 / (1/2 + 1/6) = 3, where the arithmetic mean would give 4.
    assert harmonic_mean_bps(downloads(2, 6)) == pytest.approx(3e6)
    assert choice("throughput", downloads(2, 6.1)) == 2


@pytest.mark.parametrize(
    ("buffer_s", "rung", "expected"),
    # Requests pause at 240 s; the map is 1 + 3 (B - 90) / 126 Mbit/s.
    [(90, 3, 0), (217, 0, 3), (153, 0, 1), (153, 1, 1), (153, 2, 2), (153, 3, 2), (111, 3, 1)],
)
def test_bba_moves_only_when_the_map_passes_a_neighbour(buffer_s, rung, expected):
    assert choice("bba", downloads(1, rung=rung), buffer_s, capacity_s=242) == expected


@pytest.mark.parametrize(("level", "expected"), [(0, 0), (9.3, 0), (9.6, 1), (10.6, 1), (10.9, 2), (11.6, 3)])
def test_bola_switches_at_its_thresholds(level, expected):
    # V = 14 / (ln 4 + 5) = 2.192. Rungs tie at V (5 - ln 2) = 9.44, V (5 + 3 ln 2 - 2 ln 3) = 10.70 and 11.48.
    assert choice("bola", downloads(1), buffer_s=2 * level) == expected


def test_mpc_discounts_by_its_worst_error():
    # It had predicted 4 and met 2: an error of 100 %. The harmonic mean is now 8/3.
    assert cautious_bps(downloads(4, 2)) == pytest.approx(4e6 / 3)


@given(st.floats(0.3, 12), st.floats(0, 20), st.integers(0, 3))
def test_mpc_starts_a_path_as_good_as_the_best_of_all(mbps, buffer_s, rung):
    def score(path):
        total, level, last = 0.0, buffer_s, rung + 1
        for rate in path:
            level -= rate * 4 / mbps
            total += rate - abs(rate - last) - 4 * max(-level, 0)
            level, last = min(max(level, 0) + 4, 20), rate
        return total

    scores = {path: score(path) for path in product([1, 2, 3, 4], repeat=5)}
    first = choice("mpc", downloads(mbps, rung=rung), buffer_s, capacity_s=24, segment_s=4) + 1
    assert max(value for path, value in scores.items() if path[0] == first) == pytest.approx(max(scores.values()))


def test_festive_climbs_slower_the_higher_it_is():
    on_second = downloads(*[9] * 19) + downloads(9, rung=1)
    assert choice("festive", on_second) == 1
    assert choice("festive", on_second + downloads(9, rung=1)) == 2
    assert choice("festive", downloads(*[9] * 19)) == 0
    assert choice("festive", downloads(*[1] * 20, rung=3)) == 2


def test_festive_spreads_its_requests():
    abr, random = ABRS.create("festive"), Random(1)
    levels = [abr.request_level_s(30, 2, random) for _ in range(200)]
    assert 24 <= min(levels) < 24.5 < 27.5 < max(levels) <= 28


def test_fineas():
    # At 4 Mbit/s, B(q) is 8.5, 8, 7.5 and 7 s, and the mean rung is 2: costs 5.5, 3, 1.5 and 2.
    assert choice("fineas", downloads(4, 4, rung=2), buffer_s=7, capacity_s=10, now_s=102) == 2
    assert choice("fineas", downloads(40, rung=3), buffer_s=2, capacity_s=10) == 0


def test_bb_maps_the_buffer_to_a_rungs_number():
    assert [choice("bb", downloads(1), buffer_s) for buffer_s in (4.9, 8.4, 11.7, 14.9, 15)] == [0, 1, 2, 2, 3]
    assert choice("bb", []) == 1


def test_ewma_leaves_room_for_the_latency_and_for_a_short_buffer():
    # 4 Mbit/s after the first byte. Of a segment's 2 s, 0.5 go by before it, which leaves 0.9 * 4 * 0.75 = 2.7 Mbit/s.
    history = [Download(0, 500_000, 1.5, 100, 0.5)]
    assert choice("ewma", history) == 1
    # 0.9 * (1.5 - 0.5) s * 4 Mbit/s is less than a segment of rung 1.
    assert choice("ewma", history, buffer_s=1.5) == 0


def test_bola_u_climbs_one_rung_past_the_throughput():
    assert [choice("bola-u", downloads(mbps), buffer_s=20) for mbps in (0.5, 2.5, 9)] == [1, 2, 3]
    assert choice("bola-u", downloads(9), buffer_s=1) == 0


def test_dynamic_turns_to_the_buffer_once_that_is_long():
    assert [choice("dynamic", downloads(2.5), buffer_s) for buffer_s in (9, 11)] == [1, 2]


@pytest.mark.parametrize(
    ("name", "buffer_s", "received_bytes", "elapsed_s", "expected"),
    [
        ("ewma", 9, 100_000, 1, True),
        ("ewma", 9, 10_000, 0.4, False),
        ("ewma", 9, 300_000, 1, False),
        ("dynamic", 9, 800_000, 9, False),
        ("bola-u", 1, 100_000, 1, True),
        ("bola-u", 1, 800_000, 1, False),
        ("bola-u", 9, 100_000, 1, False),
    ],
)
def test_abandoning_a_top_segment_of_a_megabyte(name, buffer_s, received_bytes, elapsed_s, expected):
    abr, situation = ABRS.create(name, {}), Situation(LADDER, downloads(9), buffer_s, 30, 2, 99, 200, 1)
    abr.choose(situation)
    assert abr.abandon(situation, Progress(3, 10**6, received_bytes, elapsed_s, 0)) == expected


def test_fixed():
    assert [choice("fixed", [], rung=rung) for rung in (1, -1)] == [1, 3]


@pytest.mark.parametrize("name", ABRS.built_in)
@given(st.lists(st.floats(0.01, 100), max_size=25), st.floats(0, 30), st.integers(1, 4))
def test_every_abr_stays_on_the_ladder(name, mbps, buffer_s, rungs):
    assert 0 <= choice(name, downloads(*mbps, rung=3), buffer_s, ladder=LADDER[:rungs]) < rungs


def live_choices(name, rates_mbps, buffer_s=1.0):
    abr, history, ladder = ABRS.create(name, {}), [], [200_000, 600_000, 1_000_000]
    for rate_mbps in rates_mbps:
        rung = abr.choose(Situation(ladder, history, buffer_s, 12, 0.5, 99, 0, live=Live(1.0, 1.0, 1.0)))
        history.append(Download(rung, ladder[rung] / 16, ladder[rung] / 2e6 / rate_mbps, 0))
    return [each.rung for each in history]


@pytest.mark.parametrize("name", ["l2a", "lolp"])
def test_the_low_latency_rules_settle_on_the_highest_rung_that_the_link_carries(name):
    rungs = live_choices(name, [1.3] * 20 + [0.3] * 20 + [1.3] * 40)
    assert (rungs[19], rungs[39], rungs[79]) == (2, 0, 2)


def test_lolp_slows_down_to_save_a_short_buffer():
    abr = ABRS.create("lolp", {})
    assert [abr.drift_s(Live(latency_s, 1, 1), buffer_s) for latency_s, buffer_s in ((3, 0.25), (3, 1), (1.01, 1))] == [
        -0.25,
        2,
        0,
    ]
