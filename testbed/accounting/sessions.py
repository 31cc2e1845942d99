"""One viewer's metrics and rows of segments.csv, from its log."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from statistics import fmean
from typing import Any

from dashcore.errors import InputError
from dashcore.events import Record
from dashcore.http.cache_status import HITS, READY_HITS, outcome_of
from testbed.accounting import qoe
from testbed.accounting.ledger import Events, Ledger, NodeRecord
from testbed.accounting.liveness import live_metrics, rate_of, samples_of
from testbed.accounting.viewing import counted_from_s, viewing_metrics, watched_times_s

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
    "position_s",
    "watched_s",
    "vmaf",
    "live_latency_s",
    "playback_rate",
)


def ladders_of(events: Events, received: list[Record]) -> list[Record]:
    """For each segment, its period's."""
    ladders = events["LadderChosen"]
    if len(ladders) == 1:
        return ladders * len(received)
    since_s = [each["time_s"] for each in ladders]
    return [ladders[max(bisect_left(since_s, each["time_s"]) - 1, 0)] for each in received]


def _rung_counts(events: Events, received: list[Record]) -> list[int]:
    return [len(each["bitrates_bps"]) for each in ladders_of(events, received)]


def _first_request_s(received: Record) -> float:
    """Returns when the player began to ask for a segment, or for the init segment or index that it needed first."""
    return float(received["requested_s"] - received.get("prepared_s", 0.0))


def _latency_s(received: Record) -> float:
    """Logs of releases 0.1 and 0.2 state the latency of a segment that was served at another rung."""
    return float(received.get("latency_s") or received["time_s"] - _first_request_s(received))


def _throughput_mbps(received: Record, transfer_s: float | None) -> float:
    """A live segment in chunks has a `transfer_s`, which leaves out the waits for the encoder."""
    time_s = transfer_s + received.get("prepared_s", 0.0) if transfer_s else _latency_s(received)
    return float(8e-6 * received["size_bytes"] / time_s)


def _scores(node: NodeRecord, record: Record, received: list[Record]) -> list[float | None]:
    """None for audio, and where the title has no score."""
    table: list[list[float]] = next(
        (each["scores"] for each in record.get("vmaf", ()) if node.get("title") in each["titles"]), []
    )
    if not table:
        return [None] * len(received)
    return [
        table[each["rung"]][each["segment"] - 1]
        if each["kind"] == "video" and each["rung"] < len(table) and each["segment"] <= len(table[0])
        else None
        for each in received
    ]


def _segment_rows(events: Events, watched_s: list[float], scores: list[float | None]) -> list[tuple[Any, ...]]:
    received = events["SegmentReceived"]
    times_s = [each["time_s"] for each in received]
    stalls_s = [0.0] * len(received)
    for stall in events["StallEnded"] if received else ():
        stalls_s[min(bisect_left(times_s, stall["time_s"]), len(received) - 1)] += stall["duration_s"]
    rows = []
    columns = zip(
        received, stalls_s, _rung_counts(events, received), watched_s, scores, samples_of(events), strict=True
    )
    for each, stall_s, rungs, played_s, score, live in columns:
        latency_s, outcome = _latency_s(each), outcome_of(each["cache_status"])
        rows.append(
            (
                *(each["segment"], each["kind"], each["rung"], each["bitrate_bps"] / 1e6, each["size_bytes"]),
                *(each["duration_s"], _first_request_s(each), each["time_s"], latency_s),
                *(
                    _throughput_mbps(each, live.get("transfer_s")),
                    each["buffer_s"],
                    stall_s,
                    outcome,
                    outcome in HITS,
                    rungs,
                ),
                each["rung"] if each.get("asked_rung") is None else each["asked_rung"],
                *(each.get("position_s"), played_s, score, live.get("latency_s"), rate_of(live) if live else None),
            )
        )
    return rows


def _delivery(video: list[Record], live: list[Record]) -> dict[str, float]:
    """Of every video segment that arrived."""
    outcomes, sizes = [outcome_of(each["cache_status"]) for each in video], [each["size_bytes"] for each in video]
    latencies_s = [_latency_s(each) for each in video]
    by_chunks_s = {each["time_s"]: each["transfer_s"] for each in live}
    hit_bytes = sum(size for size, outcome in zip(sizes, outcomes, strict=True) if outcome in HITS)
    return {
        "hit_rate": 100 * sum(outcome in HITS for outcome in outcomes) / len(video),
        "ready_hit_rate": 100 * sum(map(outcomes.count, READY_HITS)) / len(video),
        "local_hit_rate": 100 * outcomes.count("hit") / len(video),
        "peer_hit_rate": 100 * outcomes.count("peer") / len(video),
        "real_hit_rate": 100 * sum(outcome in HITS and outcome != "virtual" for outcome in outcomes) / len(video),
        "virtual_hit_rate": 100 * outcomes.count("virtual") / len(video),
        "byte_hit_rate": 100 * hit_bytes / max(sum(sizes), 1),
        "throughput_mbps": fmean([_throughput_mbps(each, by_chunks_s.get(each["time_s"])) for each in video]),
        "latency_s": fmean(latencies_s),
    }


def _quality(events: Events, seen: list[Record], played_s: float, costs: qoe.StallCosts) -> dict[str, float]:
    """Of the video segments that were played, whole or in part."""
    bitrates, stalls_s = [each["bitrate_bps"] for each in seen], [each["duration_s"] for each in events["StallEnded"]]
    levels = [(each["rung"] + 1) / count for each, count in zip(seen, _rung_counts(events, seen), strict=True)]
    lowest_bps = min(each["bitrates_bps"][0] for each in events["LadderChosen"])
    top_bps = max(each["bitrates_bps"][-1] for each in events["LadderChosen"])
    linear_cost = top_bps / 1e6 if costs.linear is None else costs.linear
    log_cost = math.log(top_bps / lowest_bps) if costs.logarithmic is None else costs.logarithmic
    return {
        "bitrate_mbps": fmean(bitrates) / 1e6,
        "switches": sum(before["rung"] != after["rung"] for before, after in pairwise(seen)),
        "qoe_lin": qoe.linear(bitrates, sum(stalls_s), linear_cost),
        "qoe_log": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s), log_cost),
        "qoe_lfbm": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s), qoe.LFBM_STALL_COST),
        "variation_mbps": sum(abs(after - before) for before, after in pairwise(bitrates)) / 1e6 / len(seen),
        "rebuffer_s": sum(stalls_s) / len(seen),
        "mos": qoe.mos(levels, stalls_s, played_s),
    }


def client_metrics(events: Events, warmup_s: float = 0.0, costs: qoe.StallCosts | None = None) -> dict[str, float]:
    """Returns what a viewer's log says of delivery, quality and start-up."""
    received, stalls = events["SegmentReceived"], events["StallEnded"]
    video = [each for each in received if each["kind"] == "video"]
    if not video:
        return {"segments": 0}
    metrics = {
        "segments": len(video),
        "audio_segments": len(received) - len(video),
        **_delivery(video, events["LiveSegment"]),
    }
    metrics |= {"stall_s": sum((each["duration_s"] for each in stalls), 0.0), "stalls": len(stalls)}
    played = zip(received, watched_times_s(events), strict=True)
    if seen := [(each, time_s) for each, time_s in played if time_s and each["kind"] == "video"]:
        metrics |= _quality(
            events, [each for each, _ in seen], sum(time_s for _, time_s in seen), costs or qoe.StallCosts()
        )
    if events["PlaybackStarted"]:
        metrics["startup_s"] = events["PlaybackStarted"][0]["time_s"] - counted_from_s(events, warmup_s)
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
    watched_s, scores = watched_times_s(events), _scores(node, record, events["SegmentReceived"])
    metrics: dict[str, Any] = client_metrics(events, ledger.warmup_s, ledger.stall_costs)
    metrics |= viewing_metrics(events, watched_s, ledger.warmup_s, node.get("planned_s"))
    metrics |= live_metrics(events, ledger.warmup_s)
    notices = [each["text"] for each in events["Notice"]]
    if notices := notices + [
        f"A player jumped to the live edge, as {each['cause']}." for each in events["LiveSkipped"]
    ]:
        record["notes"] = list(dict.fromkeys([*record.get("notes", ()), *notices]))
    if scored := [
        (score, time_s) for score, time_s in zip(scores, watched_s, strict=True) if score is not None and time_s
    ]:
        metrics["vmaf"] = fmean(*zip(*scored, strict=True))
    if metrics["segments"]:
        metrics["edge_changes"] = sum(time_s >= ledger.warmup_s for time_s in moves_s)
    ledger.clients.append(metrics | {"forecast_error": errors.get(started["session"])})
    ledger.segments.append(_segment_rows(events, watched_s, scores))
    record["session_starts_s"].append(started["time_s"])
    record["in_chunks"].append(any(each["transfer_s"] for each in events["LiveSegment"]))
    record["missing_segments"] += len(events["SegmentMissing"])
    for each in events["SegmentReceived"] if servers else ():
        server = servers[bisect_right(moves_s, _first_request_s(each) + _latency_s(each)) % len(servers)]
        ledger.note(server, node["host"], each["size_bytes"], each["cache_status"])
    for each in events["RequestCut"] if servers else ():
        ledger.note(servers[bisect_right(moves_s, each["time_s"]) % len(servers)], node["host"], each["size_bytes"], "")
