"""One viewer's metrics and rows of segments.csv, from its log."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from statistics import fmean
from typing import Any

from dashcore.cache_status import HITS, READY_HITS, outcome_of
from dashcore.errors import InputError
from dashcore.events import Record
from testbed.analysis import qoe
from testbed.analysis.ledger import Events, Ledger, NodeRecord

SEGMENT_COLUMNS = (
    "segment",
    "kind",
    "rung",
    "bitrate_mbps",
    "size_bytes",
    "duration_s",
    "requested_s",
    "received_s",
    "latency_s",
    "throughput_mbps",
    "buffer_s",
    "stall_s",
    "outcome",
    "hit",
    "rungs",
    "asked_rung",
)


def _rung_counts(events: Events, received: list[Record]) -> list[int]:
    """For each segment, the size of its period's video ladder."""
    ladders = events["LadderChosen"]
    since_s = [each["time_s"] for each in ladders]
    return [len(ladders[max(bisect_left(since_s, each["time_s"]) - 1, 0)]["bitrates_bps"]) for each in received]


def _latency_s(received: Record) -> float:
    return float(received.get("latency_s") or received["time_s"] - received["requested_s"])


def _segment_rows(events: Events) -> list[tuple[Any, ...]]:
    received = events["SegmentReceived"]
    times_s = [each["time_s"] for each in received]
    stalls_s = [0.0] * len(received)
    for stall in events["StallEnded"] if received else ():
        stalls_s[min(bisect_left(times_s, stall["time_s"]), len(received) - 1)] += stall["duration_s"]
    rows = []
    for each, stall_s, rungs in zip(received, stalls_s, _rung_counts(events, received), strict=True):
        latency_s, outcome = _latency_s(each), outcome_of(each["cache_status"])
        rows.append(
            (
                *(each["segment"], each["kind"], each["rung"], each["bitrate_bps"] / 1e6, each["size_bytes"]),
                *(each["duration_s"], each["requested_s"], each["time_s"], latency_s),
                *(8e-6 * each["size_bytes"] / latency_s, each["buffer_s"], stall_s, outcome, outcome in HITS, rungs),
                each["rung"] if each.get("asked_rung") is None else each["asked_rung"],
            )
        )
    return rows


def client_metrics(events: Events) -> dict[str, float]:
    video = [each for each in events["SegmentReceived"] if each["kind"] == "video"]
    if not video:
        return {"segments": 0}
    outcomes = [outcome_of(each["cache_status"]) for each in video]
    sizes, bitrates = [each["size_bytes"] for each in video], [each["bitrate_bps"] for each in video]
    latencies_s = [_latency_s(each) for each in video]
    stalls_s = [each["duration_s"] for each in events["StallEnded"]]
    ladders = events["LadderChosen"]
    levels = [(each["rung"] + 1) / count for each, count in zip(video, _rung_counts(events, video), strict=True)]
    hit_bytes = sum(size for size, outcome in zip(sizes, outcomes, strict=True) if outcome in HITS)
    lowest_bps = min(each["bitrates_bps"][0] for each in ladders)
    metrics = {
        "segments": len(video),
        "hit_rate": 100 * sum(outcome in HITS for outcome in outcomes) / len(video),
        "ready_hit_rate": 100 * sum(map(outcomes.count, READY_HITS)) / len(video),
        "local_hit_rate": 100 * outcomes.count("hit") / len(video),
        "peer_hit_rate": 100 * outcomes.count("peer") / len(video),
        "byte_hit_rate": 100 * hit_bytes / max(sum(sizes), 1),
        "bitrate_mbps": fmean(bitrates) / 1e6,
        "switches": sum(before["rung"] != after["rung"] for before, after in pairwise(video)),
        "throughput_mbps": fmean([8e-6 * size / time_s for size, time_s in zip(sizes, latencies_s, strict=True)]),
        "latency_s": fmean(latencies_s),
        "stall_s": sum(stalls_s, 0.0),
        "stalls": len(stalls_s),
        "qoe_lin": qoe.linear(bitrates, sum(stalls_s)),
        "qoe_log": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s)),
        "qoe_lfbm": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s), qoe.LFBM_STALL_COST),
        "real_hit_rate": 100 * sum(outcome in HITS and outcome != "virtual" for outcome in outcomes) / len(video),
        "virtual_hit_rate": 100 * outcomes.count("virtual") / len(video),
        "variation_mbps": sum(abs(after - before) for before, after in pairwise(bitrates)) / 1e6 / len(video),
        "rebuffer_s": sum(stalls_s) / len(video),
        "mos": qoe.mos(levels, stalls_s, sum(each["duration_s"] for each in video)),
        "audio_segments": len(events["SegmentReceived"]) - len(video),
    }
    if events["PlaybackStarted"]:
        metrics["startup_s"] = events["PlaybackStarted"][0]["time_s"] - events["SessionStarted"][0]["time_s"]
    return metrics


def forecast_errors(forecasts: Iterable[Record]) -> dict[str, float]:
    """By session: the mean of |F - A| / A in percent, each forecast against the average next reported."""
    latest: dict[str, float] = {}
    errors: defaultdict[str, list[float]] = defaultdict(list)
    for each in forecasts:
        if each["session"] in latest and each["average_bps"]:
            errors[each["session"]].append(100 * abs(latest[each["session"]] / each["average_bps"] - 1))
        latest[each["session"]] = each["forecast_bps"]
    return {session: fmean(values) for session, values in errors.items()}


def account_session(node: NodeRecord, ledger: Ledger) -> None:
    events, servers, record = ledger.events(node["host"]), node["asks"], ledger.record
    if record["valid"] and not events["SessionEnded"]:
        log = ledger.folder / f"{node['host']}.jsonl"
        raise InputError(f"{log} is missing or cut short; delete its run's folder, and run the study again")
    started: Record = next(iter(events["SessionStarted"]), {"session": "", "time_s": None})
    forecasts = [each for server in servers for each in ledger.forecasts.pop((server, started["session"]), ())]
    errors = forecast_errors(sorted(forecasts, key=lambda each: each["time_s"]))
    moves_s = [each["time_s"] for each in events["EdgeChanged"]]
    metrics: dict[str, Any] = client_metrics(events)
    if metrics["segments"]:
        metrics["edge_changes"] = sum(time_s >= ledger.warmup_s for time_s in moves_s)
    ledger.clients.append(metrics | {"forecast_error": errors.get(started["session"])})
    ledger.segments.append(_segment_rows(events))
    record["session_starts_s"].append(started["time_s"])
    record["missing_segments"] += len(events["SegmentMissing"])
    for each in events["SegmentReceived"] if servers else ():
        server = servers[bisect_right(moves_s, each["requested_s"] + _latency_s(each)) % len(servers)]
        ledger.note(server, node["host"], each["size_bytes"], each["cache_status"])
