import math
from collections import defaultdict

import pandas as pd
import pytest

from dashcore.events import FetchEnded, PrefetchUsed, log_to
from testbed.accounting import qoe
from testbed.accounting.ledger import Ledger
from testbed.accounting.liveness import live_metrics
from testbed.accounting.metrics import CACHE_METRICS
from testbed.accounting.sessions import client_metrics, forecast_errors
from testbed.analysis.estimates import means
from testbed.analysis.nodes_and_links import CACHE_COLUMNS, cache_rows
from testbed.folder.run_record import RunRecord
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
    assert client_metrics(events) == pytest.approx(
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
    assert forecast_errors(events) == {"a": pytest.approx(35)}


def test_waste_is_what_was_prefetched_and_never_served(tmp_path):
    fetches = [(1, True, False, 1), (2, True, True, 10), (3, True, True, 100), (4, False, True, 1000)]
    with (tmp_path / "cache.jsonl").open("w") as file:
        log = log_to(file)
        log(PrefetchUsed(0, 2))
        for fetch, media, prefetch, size_bytes in fetches:
            log(FetchEnded(0, 0, fetch, "/", media, prefetch, size_bytes, True))
    ledger = Ledger(tmp_path, RunRecord())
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


def test_a_caches_byte_hit_rate_counts_joined_prefetches(tmp_path):
    origin = {"host": "origin", "name": "origin", "asks": []}
    cache = {"host": "cache", "name": "cache", "asks": ["origin"]}
    ledger = Ledger(tmp_path, RunRecord(graph={"nodes": [origin, cache], "links": [], "routes": []}))
    ledger.open_cache(cache)
    ledger.note("cache", "client1", 100, "testbed; hit")
    ledger.note("cache", "client1", 300, "testbed; fwd=uri-miss; collapsed; detail=prefetch")
    ledger.note("cache", "client1", 400, "testbed; fwd=uri-miss; collapsed")
    ledger.note("cache", "client1", 200, "testbed; fwd=uri-miss")
    (row,) = cache_rows(ledger)
    # The stored segment and the joined prefetch are 400 of 1,000 bytes. Joining another viewer's miss is a miss.
    assert (row.byte_hit_rate, row.hit_rate, row.ready_hit_rate) == (40, 50, 25)


def test_live_latency_is_weighted_by_time():
    events = defaultdict(list)
    events["LadderChosen"] = [{"bitrates_bps": [1e6]}]
    events["LiveJoined"] = [{"time_s": 0, "latency_s": 2}]
    events["LiveSegment"] = [
        {"time_s": 1, "latency_s": 2, "playing_s": 1, "played_s": 1},
        {"time_s": 10, "latency_s": 10, "playing_s": 1, "played_s": 1},
    ]
    # It is 2 s for one second, and then 6 s on average for nine. Without the weights the mean would be 4.
    assert live_metrics(events, warmup_s=0)["live_latency_s"] == pytest.approx((1 * 2 + 9 * 6) / 10)


def test_the_columns_of_caches_csv_are_those_of_the_table():
    assert list(CACHE_COLUMNS) == ["cache", "tier", "upstream", "policy", *CACHE_METRICS]
