"""`l2a` and `lolp` beside the choices of dash.js's own rules: 4.7.4's L2A and 5.3.0's LoL+.

The file has one session for each. dash.js was given our estimate of the throughput, so only the rules count.
"""

import csv
from pathlib import Path

import pytest

from players.abr import ABRS, Download, Live, Situation

LADDER = [200_000, 600_000, 1_000_000]
SEGMENT_S = 0.5
TARGET_S = 3.0


@pytest.mark.parametrize("name", ["l2a", "lolp"])
def test_each_choice_is_that_of_dashjs(name):
    with Path(__file__).with_name("dashjs-decisions.csv").open() as file:
        steps = [row for row in csv.DictReader(file) if row["abr"] == name]
    abr = ABRS.create(name, {})
    history = []
    chosen = []
    for step in steps:
        if chosen:
            rung = int(step["last_rung"])
            size_bits = LADDER[rung] * SEGMENT_S
            history.append(Download(rung, size_bits / 8, size_bits / (1000 * float(step["last_throughput_kbps"])), 0))
        live = Live(float(step["latency_s"]), TARGET_S, float(step["playback_rate"]))
        chosen.append(abr.choose(Situation(LADDER, history, float(step["buffer_s"]), 12, SEGMENT_S, 99, 0, live=live)))
    assert len(chosen) == 60
    assert chosen == [int(step["right_rung"]) for step in steps]


@pytest.mark.parametrize(("options", "rungs"), [({}, [1, 1]), ({"dashjs_startup": True}, [0, 2])])
def test_with_a_target_of_one_second_dashjs_start_up_never_ends(options, rungs):
    """It follows 0.9 of the throughput, also two rungs at a time. Ours begins to learn, and climbs by steps."""
    abr = ABRS.create("l2a", options)
    chosen = []
    for rate_bps in 640_000, 5_000_000:
        history = [Download(0, rate_bps / 8, 1.0, 0)]
        chosen.append(abr.choose(Situation(LADDER, history, 1.0, 12, SEGMENT_S, 99, 0, live=Live(1.0, 1.0, 1.0))))
    assert chosen == rungs
