"""One run's rows of summary.csv and segments.csv, from its run.json and its logs."""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from dashcore.cache_status import outcome_of
from dashcore.errors import InputError
from dashcore.events import Record, read_log
from dashcore.units import parse_duration
from testbed.analysis import qoe
from testbed.running.folder import RUN, clock_of, missed_deadline, read_record
from topologies.graph import AGGREGATOR, CACHE, client_name, edge_name

METRICS = {
    "segments": "Segments",
    "hit_rate": "Hit rate (%)",
    "ready_hit_rate": "Ready hit rate (%)",
    "byte_hit_rate": "Byte hit rate (%)",
    "bitrate_mbps": "Bitrate (Mbit/s)",
    "switches": "Switches",
    "throughput_mbps": "Throughput (Mbit/s)",
    "latency_s": "Latency (s)",
    "stall_s": "Stalled (s)",
    "stalls": "Stalls",
    "startup_s": "Start-up (s)",
    "qoe_lin": "Linear QoE",
    "qoe_log": "Log QoE",
    "mos": "MOS",
    "forecast_error": "Forecast error (%)",
    "origin_bytes": "Origin bytes",
    "wasted_bytes": "Wasted bytes",
    "fairness": "Jain's fairness",
    "audio_segments": "Audio segments",
    "local_hit_rate": "Local hits (%)",
    "peer_hit_rate": "Peer hits (%)",
    "edge_changes": "Edge changes",
    "aggregator_hit_rate": "Aggregator hits (%)",
    "aggregator_bytes": "Aggregator sent bytes",
    "peer_bytes": "Between edges bytes",
    "edge_sent_bytes": "Edges sent bytes",
    "edge_received_bytes": "Edges received bytes",
    "real_hit_rate": "Real hits (%)",
    "virtual_hit_rate": "Virtual hits (%)",
    "variation_mbps": "Variation (Mbit/s)",
    "rebuffer_s": "Stalled per segment (s)",
    "qoe_lfbm": "LFBM's QoE",
}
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
_WHOLE = ("hit", "peer", "virtual")
_HITS = (*_WHOLE, "prefetching")
_TIMELESS = ("SessionStarted", "SessionEnded", "LadderChosen", "PrefetchUsed")
"""The events that a warm-up does not hide."""

Events = defaultdict[str, list[Record]]


class Measured(NamedTuple):
    record: Record
    """run.json, with the spans of background traffic, the start of each session and the missing segments added."""
    clients: list[dict[str, Any]]
    segments: list[list[tuple[Any, ...]]]
    """For each client, rows of SEGMENT_COLUMNS."""


def _events(path: Path, warmup_s: float = 0.0) -> Events:
    events: Events = defaultdict(list)
    try:
        for event in read_log(path) if path.exists() else ():
            if event["time_s"] >= warmup_s or event["event"] in _TIMELESS:
                events[event["event"]].append(event)
        # Of a stall that began in the warm-up, only the rest counts.
        for stall in events["StallEnded"] if warmup_s else ():
            stall["duration_s"] = min(stall["duration_s"], stall["time_s"] - warmup_s)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; delete its run's folder, and run the study again") from None
    return events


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
                *(8e-6 * each["size_bytes"] / latency_s, each["buffer_s"], stall_s, outcome, outcome in _HITS, rungs),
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
    hit_bytes = sum(size for size, outcome in zip(sizes, outcomes, strict=True) if outcome in _HITS)
    lowest_bps = min(each["bitrates_bps"][0] for each in ladders)
    metrics = {
        "segments": len(video),
        "hit_rate": 100 * sum(outcome in _HITS for outcome in outcomes) / len(video),
        "ready_hit_rate": 100 * sum(map(outcomes.count, _WHOLE)) / len(video),
        "local_hit_rate": 100 * outcomes.count("hit") / len(video),
        "peer_hit_rate": 100 * outcomes.count("peer") / len(video),
        "edge_changes": len(events["EdgeChanged"]),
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
        "real_hit_rate": 100 * sum(outcome in _HITS and outcome != "virtual" for outcome in outcomes) / len(video),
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


def cache_metrics(events: Events) -> dict[str, int]:
    used, fetches = {each["fetch"] for each in events["PrefetchUsed"]}, events["FetchEnded"]
    media = [each for each in fetches if each["media"]]
    return {
        "origin_bytes": sum(each["size_bytes"] for each in media),
        "wasted_bytes": sum(each["size_bytes"] for each in media if each["prefetch"] and each["fetch"] not in used),
    }


def tier_metrics(fetches: list[Record], delivered_bytes: int) -> dict[str, float]:
    """From all the edges' fetches. Bytes between edges leave one and reach another, so they count on both sides."""
    upstream = [each for each in fetches if each["source"] in ("aggregator", "origin")]
    served = {each["version"] for each in fetches if each["served"]}
    sent_down, between = sum(each["size_bytes"] for each in upstream), sum(each["peer_bytes"] for each in fetches)
    return {
        "aggregator_hit_rate": 100 * sum(each["source"] == "aggregator" for each in upstream) / max(len(upstream), 1),
        "aggregator_bytes": sent_down,
        "peer_bytes": between,
        "edge_sent_bytes": delivered_bytes + between,
        "edge_received_bytes": sent_down + between,
        "wasted_bytes": sum(each["size_bytes"] for each in upstream if each["version"] not in served),
    }


def cell_value(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _labels(record: Record) -> list[dict[str, Any]]:
    """What tells each client's rows apart."""
    scenario = record["scenario"]
    # A playback of someone else's URL has no topology: what serves it is unknown.
    kind = (
        ""
        if "topology" not in scenario
        else "none"
        if scenario["topology"]["kind"] == "direct"
        else scenario["cache"]["kind"]
    )
    swept = {key: cell_value(value) for key, value in record["swept"].items()}
    prefetch = Path(scenario["cache"]["prefetch"]).name if kind == "testbed" else "none" if kind else "unknown"
    groups = [(at, group) for at, group in enumerate(scenario["clients"], 1) for _ in range(group["count"])]
    return [
        {
            "scenario": scenario["name"],
            "repeat": record["repeat"],
            "client": number,
            "prefetch": prefetch,
            "backend": record["backend"],
            "valid": record["valid"],
            "reason": record["reason"],
            "cache_kind": kind,
            "abr": Path(group["abr"]).name if group["player"] == "testbed" else group["player"],
            "group": group.get("name") or str(at),
            **swept,
            "run": record["id"],
            "clock": clock_of(record),
            "speed": record.get("speed"),
            "missed_deadline": missed_deadline(record),
        }
        for number, (at, group) in enumerate(groups, 1)
    ]


def measure(folder: Path) -> Measured:
    record = read_record(folder / RUN)
    rows, segments = _labels(record), []
    record["session_starts_s"], record["missing_segments"] = [], 0
    scenario = record["scenario"]
    warmup_s = parse_duration(scenario.get("warmup", "0s"))
    in_group = scenario.get("topology", {}).get("kind") == "edge-group"
    cache = _events(folder / f"{AGGREGATOR if in_group else CACHE}.jsonl", warmup_s)
    edges = [
        _events(folder / f"{edge_name(at + 1)}.jsonl", warmup_s)
        for at in range(scenario["edges"]["count"] if in_group else 0)
    ]
    forecasts = sorted(
        (each for node in edges or [cache] for each in node["Forecast"]), key=lambda each: each["time_s"]
    )
    errors, delivered_bytes = forecast_errors(forecasts), 0
    for row in rows:
        log = folder / f"{client_name(row['client'])}.jsonl"
        events = _events(log, warmup_s)
        if record["valid"] and not events["SessionEnded"]:
            raise InputError(f"{log} is missing or cut short; delete its run's folder, and run the study again")
        row |= client_metrics(events)
        row["forecast_error"] = errors.get(events["SessionStarted"][0]["session"]) if events["SessionStarted"] else None
        record["session_starts_s"].append(next((each["time_s"] for each in events["SessionStarted"]), None))
        record["missing_segments"] += len(events["SegmentMissing"])
        segments.append(_segment_rows(events))
        delivered_bytes += sum(each["size_bytes"] for each in events["SegmentReceived"])
    shared: dict[str, float] = {}
    if rows[0]["cache_kind"] == "none":
        shared |= {"origin_bytes": delivered_bytes, "wasted_bytes": 0}
    elif rows[0]["cache_kind"]:
        shared |= cache_metrics(cache)
    if edges:
        shared |= tier_metrics([each for edge in edges for each in edge["EdgeFetch"]], delivered_bytes)
    bitrates = [row["bitrate_mbps"] for row in rows if row["segments"]]
    if bitrates and (warmup_s or len(bitrates) == len(rows)):
        shared["fairness"] = qoe.jain(bitrates)
    flows = (folder / f"traffic{number + 1}.jsonl" for number in range(len(scenario["traffic"])))
    record["traffic_s"] = [(each["started_s"], each["time_s"]) for log in flows for each in _events(log)["TrafficSent"]]
    return Measured(record, [row | shared for row in rows], segments)
