import math
from collections import defaultdict

import pandas as pd
import pytest

from dashcore.events import FetchEnded, PrefetchUsed, log_to
from testbed.accounting import qoe
from testbed.accounting.ledger import Ledger
from testbed.analysis import run_rows as metrics
from testbed.analysis.estimates import means
from testbed.roles.caching import CachingRole


def test_a_clients_metrics_by_hand():
    def received(time_s, latency_s, rung, size, status, kind="video"):
        times = {"time_s": time_s, "requested_s": time_s - latency_s, "duration_s": 10}
        return times | {
            "kind": kind,
            "rung": rung,
            "bitrate_bps": [1e6, 3e6][rung],
            "size_bytes": size,
            "cache_status": status,
        }

    events = defaultdict(list)
    events["SessionStarted"], events["PlaybackStarted"] = [{"time_s": 20}], [{"time_s": 23}]
    events["LadderChosen"] = [{"time_s": 20, "bitrates_bps": [1e6, 3e6]}]
    events["StallEnded"] = [{"duration_s": 2}]
    events["SegmentReceived"] = [
        received(22, 2, 0, 1_000_000, "cdn; hit, testbed; fwd=uri-miss; collapsed"),
        received(23, 1, 1, 1_000_000, "testbed; hit"),
        received(24, 1, 0, 500, "testbed; hit", "audio"),
        received(45, 4, 1, 1_000_000, "testbed; fwd=uri-miss; collapsed; detail=prefetch"),
        received(50, 5, 0, 5_000_000, ""),
    ]
    freezes = 7 / 8 * (math.log(1 / 40) / 6 + 1) + 2 / 15 / 8
    assert metrics.client_metrics(events) == pytest.approx(
        {
            "segments": 4,
            "audio_segments": 1,
            "local_hit_rate": 25,
            "peer_hit_rate": 0,
            "real_hit_rate": 50,
            "virtual_hit_rate": 0,
            "variation_mbps": 1,
            "rebuffer_s": 0.5,
            "qoe_lfbm": -4.28 / 4,
            "hit_rate": 50,
            "ready_hit_rate": 25,
            "byte_hit_rate": 25,
            "bitrate_mbps": 2,
            "switches": 2,
            "throughput_mbps": (4 + 8 + 2 + 8) / 4,
            "latency_s": 3,
            "stall_s": 2,
            "stalls": 1,
            "startup_s": 3,
            "qoe_lin": (8 - 4 - 2 * 3) / 4,
            "qoe_log": -2 * math.log(3) / 4,
            "mos": 5.67 * 0.75 - 6.72 * 0.25 - 4.95 * freezes + 0.17,
        }
    )


def test_each_forecast_meets_the_next_report():
    steps = [("a", None, 80), ("b", None, 1), ("a", 100, 150), ("a", 100, 7)]
    events = [dict(zip(("session", "average_bps", "forecast_bps"), step, strict=True)) for step in steps]
    assert metrics.forecast_errors(events) == {"a": pytest.approx(35)}


def test_waste_is_what_was_prefetched_and_never_served(tmp_path):
    fetches = [(1, True, False, 1), (2, True, True, 10), (3, True, True, 100), (4, False, True, 1000)]
    with (tmp_path / "cache.jsonl").open("w") as file:
        log = log_to(file)
        log(PrefetchUsed(0, 2))
        for fetch, media, prefetch, size_bytes in fetches:
            log(FetchEnded(0, 0, fetch, "/", media, prefetch, size_bytes, True))
    ledger = Ledger(tmp_path, {"scenario": {}})
    CachingRole.account([{"host": "cache", "asks": ["origin"]}], ledger)
    assert (ledger.served["origin"].sent_bytes, ledger.wasted_bytes["cache"]) == (111, 100)


def test_jains_index():
    assert [qoe.jain([2, 2]), qoe.jain([1, 3]), qoe.jain([1, 0, 0, 0])] == [1, 0.8, 0.25]


def test_the_run_is_the_unit_and_invalid_runs_stay_out():
    rows = [("a", True, 0), ("a", True, 2), ("b", True, 2), ("c", True, 3), ("d", False, 99)]
    summary = pd.DataFrame(rows, columns=["run", "valid", "x"]).assign(policy="p")
    (found,) = means(summary, ["policy"], ["x"]).to_dict("records")
    # Run means 1, 2 and 3; Student's t for two degrees of freedom is 4.303.
    assert found == {
        "policy": "p",
        "runs": 3,
        "invalid_runs": 1,
        "samples": 3,
        "late_runs": 0,
        "x": 2,
        "x_ci": pytest.approx(4.303 / math.sqrt(3), 1e-3),
    }
