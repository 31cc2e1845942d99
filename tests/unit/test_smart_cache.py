"""The four facts that we take from the Smart Cache authors' published code."""

from itertools import pairwise

import pytest

from cache_node.knowledge.forecast import TrendForecaster
from players.abr import hybrid, hybrid_2017
from tests.memory import simulated

LADDER = [1e6, 2e6, 3e6, 4e6]


def test_the_forecast_with_a_trend_by_hand():
    forecaster = TrendForecaster(0.8, 0.2)
    forecaster.first(1000, 0, 1)
    # The levels are 8, 9.92 and 2.3168, and the trends 1.6, 1.664 and -0.18944.
    assert [forecaster.update(rate) for rate in (10, 10, 0)] == pytest.approx([9.6, 11.584, 2.12736])
    assert forecaster.update(0) == 0


@pytest.mark.parametrize(
    ("rung", "mbps", "ours", "theirs"), [(2, 3, 1, 2), (2, 2, 0, 0), (1, 0.5, 0, 1), (3, 3.1, 1, 1), (1, 9, 2, 2)]
)
def test_their_player_never_drops_exactly_one_rung(rung, mbps, ours, theirs):
    assert [each.next_rung(LADDER, rung, mbps * 1e6) for each in (hybrid, hybrid_2017)] == [ours, theirs]


def test_it_does_from_the_top():
    assert hybrid_2017.next_rung([1e6, 2e6, 4e6], 2, 3e6) == 1


@pytest.mark.parametrize(("abr", "pauses_s"), [("hybrid", None), ("hybrid-2017", {0, 4})])
def test_their_player_pauses_for_whole_segments(abr, pauses_s):
    video = {"ladder": ["2Mbit"], "segment": "4s", "duration": "2min"}
    (row,) = simulated({"video": video, "clients": [{"abr": abr, "buffer": "3 segments"}]})
    found = {round(after["requested_s"] - before["received_s"], 6) for before, after in pairwise(row["rows"])}
    assert found == pauses_s if pauses_s else 0 < max(found) < 4


def test_a_player_that_fetches_no_init_segment_saves_their_round_trips():
    video = {"ladder": ["100kbit"], "segment": "1s", "duration": "1s"}
    document = {"video": video, "topology": {"kind": "direct", "access": {"delay": "100ms"}}}
    ours, theirs = (simulated(document | {"clients": [{"init_segments": each}]})[0] for each in (True, False))
    assert ours["startup_s"] - theirs["startup_s"] == pytest.approx(0.2, abs=0.005)


def test_the_cache_applies_the_rule_of_each_viewers_player():
    # The throughput falls to where only hybrid goes down, and by one rung.
    video = {"ladder": ["1Mbit", "2Mbit", "3Mbit", "20Mbit"], "segment": "2s", "duration": "100s"}
    access = {"rate": "8Mbit", "changes": [{"at": "20s", "rate": "3.4Mbit"}]}
    for abr, last_rung in ("hybrid", 1), ("hybrid-2017", 2):
        (row,) = simulated({"video": video, "topology": {"access": access}, "clients": [{"abr": abr}]})
        assert [(each["rung"], each["hit"]) for each in row["rows"][-10:]] == [(last_rung, True)] * 10
