"""One viewer's metrics and rows of segments.csv, from its log."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import Any, NamedTuple

from dashcore.errors import InputError
from dashcore.events import Record
from dashcore.http.cache_status import HITS, READY_HITS, UNKNOWN, outcome_of
from testbed.accounting import qoe
from testbed.accounting.feeds import title_starts, view_of
from testbed.accounting.ledger import Events, Ledger
from testbed.accounting.liveness import live_metrics, rate_of, samples_of
from testbed.accounting.senders import Senders, played_url, server_changes
from testbed.accounting.viewing import counted_from_s, viewing_metrics, watched_times_s
from testbed.folder.run_record import NodeRecord, RunRecord


class SegmentRow(NamedTuple):
    """A row of segments.csv.

    There is a row for each media segment that a viewer received whole.
    """

    segment: int
    """Its number, from 1."""
    kind: str
    """`video` or `audio`."""
    rung: int
    """The rung that was served, from 0 for the lowest."""
    bitrate_mbps: float
    """The nominal bitrate of that rung."""
    size_bytes: int
    """The size of its body."""
    duration_s: float
    """The length of the media in it."""
    requested_s: float
    """When the player asked for it, or for the init segment or index that it needed first."""
    received_s: float
    """When its last byte arrived."""
    latency_s: float
    """The time from `requested_s` to `received_s`."""
    throughput_mbps: float
    """Its size over its latency. For a live segment in chunks, the waits for the encoder are left out."""
    buffer_s: float | None
    """The buffer just after it arrived. In a feed, that of its own title."""
    stall_s: float
    """The stall that its arrival ended. The last segment also has any later stall."""
    outcome: str | None
    """From `Cache-Status`: `hit`, `peer`, `virtual`, `prefetching` or `miss`. Empty if that is unknown."""
    hit: bool | None
    """Whether `outcome` is anything but `miss`. Empty if that is unknown."""
    rungs: int
    """How many rungs the ladder has."""
    asked_rung: int
    """The rung that was asked for."""
    position_s: float | None
    """Where it starts in the title."""
    watched_s: float
    """How much of it was played."""
    vmaf: float | None
    """Its quality score, if the title has scores."""
    live_latency_s: float | None
    """How far the picture was behind the live edge just after it arrived."""
    playback_rate: float | None
    """In a live stream, the mean playback rate since the segment before."""
    server: str | None
    """The node that sent it. For `testbed play`, the host."""
    title: str | None
    """Its title's folder on the origin. For `testbed play`, the URL."""


SEGMENT_COLUMNS = SegmentRow._fields


def ladders_of(events: Events, received: list[Record]) -> list[Record]:
    """Returns for each segment the ladder of its period."""
    ladders = events["LadderChosen"]
    if len(ladders) == 1:
        return ladders * len(received)
    # The titles of a feed take turns, so a segment's ladder is the latest of its own title.
    by_view = defaultdict(list)
    for ladder in ladders:
        by_view[view_of(ladder)].append(ladder)
    found = []
    for each in received:
        own = by_view[view_of(each)]
        earlier = bisect_left(own, each["time_s"], key=lambda ladder: ladder["time_s"])
        found.append(own[max(earlier - 1, 0)])
    return found


def _rung_counts(events: Events, received: list[Record]) -> list[int]:
    return [len(each["bitrates_bps"]) for each in ladders_of(events, received)]


def _first_request_s(received: Record) -> float:
    """Returns when the player began to ask for a segment, or for the init segment or index that it needed first."""
    return float(received["requested_s"] - received.get("prepared_s", 0.0))


def _latency_s(received: Record) -> float:
    """Returns how long a segment took. Logs of releases 0.1 and 0.2 state it if another rung was served."""
    return float(received.get("latency_s") or received["time_s"] - _first_request_s(received))


def _throughput_mbps(received: Record, latency_s: float, transfer_s: float | None) -> float:
    """Returns a segment's throughput. One in chunks has a `transfer_s`, without the waits for the encoder."""
    time_s = transfer_s + received.get("prepared_s", 0.0) if transfer_s else latency_s
    return float(8e-6 * received["size_bytes"] / time_s)


def _vmaf_scores(node: NodeRecord, record: RunRecord, received: list[Record]) -> list[float | None]:
    """Returns each segment's quality score, which is None for audio and where the title has no score."""
    if not record.vmaf:
        return [None] * len(received)
    titles = [each.get("title") or node.get("title") for each in received]
    tables = {title: table["scores"] for title in set(titles) for table in record.vmaf if title in table["titles"]}
    scores: list[float | None] = []
    for each, title in zip(received, titles, strict=True):
        by_rung = tables.get(title) or []
        if each["kind"] == "video" and each["rung"] < len(by_rung) and each["segment"] <= len(by_rung[0]):
            scores.append(by_rung[each["rung"]][each["segment"] - 1])
        else:
            scores.append(None)
    return scores


def _stall_ended_by_each(events: Events) -> list[float]:
    """Returns for each segment how long the stall was that its arrival ended. The last also gets any later stall."""
    times_s = [each["time_s"] for each in events["SegmentReceived"]]
    if not times_s:
        return []
    stalls_s = [0.0] * len(times_s)
    for stall in events["StallEnded"]:
        position = min(bisect_left(times_s, stall["time_s"]), len(times_s) - 1)
        stalls_s[position] += stall["duration_s"]
    return stalls_s


def _segment_rows(
    events: Events, watched_s: list[float], scores: list[float | None], senders: Senders, title: str | None
) -> list[tuple[Any, ...]]:
    received = events["SegmentReceived"]
    samples = samples_of(events)
    latencies_s = [_latency_s(each) for each in received]
    transfers_s = [sample.get("transfer_s") for sample in samples]
    outcomes = [outcome_of(each["cache_status"]) for each in received]
    # A column at a time takes far less work than a call with this many keywords for each row.
    columns: dict[str, Iterable[Any]] = {
        "segment": [each["segment"] for each in received],
        "kind": [each["kind"] for each in received],
        "rung": [each["rung"] for each in received],
        "bitrate_mbps": [each["bitrate_bps"] / 1e6 for each in received],
        "size_bytes": [each["size_bytes"] for each in received],
        "duration_s": [each["duration_s"] for each in received],
        "requested_s": map(_first_request_s, received),
        "received_s": [each["time_s"] for each in received],
        "latency_s": latencies_s,
        "throughput_mbps": map(_throughput_mbps, received, latencies_s, transfers_s),
        "buffer_s": [each["buffer_s"] for each in received],
        "stall_s": _stall_ended_by_each(events),
        "outcome": [None if outcome == UNKNOWN else outcome for outcome in outcomes],
        "hit": [None if outcome == UNKNOWN else outcome in HITS for outcome in outcomes],
        "rungs": _rung_counts(events, received),
        "asked_rung": [each["rung"] if each.get("asked_rung") is None else each["asked_rung"] for each in received],
        "position_s": [each.get("position_s") for each in received],
        "watched_s": watched_s,
        "vmaf": scores,
        "live_latency_s": [sample.get("latency_s") for sample in samples],
        "playback_rate": [rate_of(sample) if sample else None for sample in samples],
        "server": map(senders.name_of, received),
        "title": [each.get("title") or title for each in received],
    }
    in_order = [columns[name] for name in SEGMENT_COLUMNS]
    return [SegmentRow._make(cells) for cells in zip(*in_order, strict=True)]


def _delivery(video: list[Record], live: list[Record]) -> dict[str, float]:
    """Returns the metrics that are of every video segment that arrived, played or not."""
    outcomes = [outcome_of(each["cache_status"]) for each in video]
    sizes = [each["size_bytes"] for each in video]
    latencies_s = [_latency_s(each) for each in video]
    by_chunks_s = {each["time_s"]: each["transfer_s"] for each in live}
    transfers_s = [by_chunks_s.get(each["time_s"]) for each in video]
    counts = Counter(outcomes)
    hits = sum(counts[outcome] for outcome in HITS)
    hit_bytes = sum(size for size, outcome in zip(sizes, outcomes, strict=True) if outcome in HITS)
    hit_rates = {
        "hit_rate": 100 * hits / len(video),
        "ready_hit_rate": 100 * sum(counts[outcome] for outcome in READY_HITS) / len(video),
        "local_hit_rate": 100 * counts["hit"] / len(video),
        "peer_hit_rate": 100 * counts["peer"] / len(video),
        "real_hit_rate": 100 * (hits - counts["virtual"]) / len(video),
        "virtual_hit_rate": 100 * counts["virtual"] / len(video),
        "byte_hit_rate": 100 * hit_bytes / max(sum(sizes), 1),
    }
    if counts[UNKNOWN]:
        hit_rates = dict.fromkeys(hit_rates, math.nan)
    return {
        **hit_rates,
        "throughput_mbps": fmean(list(map(_throughput_mbps, video, latencies_s, transfers_s))),
        "latency_s": fmean(latencies_s),
    }


def _quality(events: Events, seen: list[Record], played_s: float, costs: qoe.StallCosts) -> dict[str, float]:
    """Returns the metrics that are of the video segments that were played, whole or in part."""
    seen = sorted(seen, key=view_of)
    starts = title_starts(seen)
    bitrates = [each["bitrate_bps"] for each in seen]
    stalls_s = [each["duration_s"] for each in events["StallEnded"]]
    levels = [(each["rung"] + 1) / count for each, count in zip(seen, _rung_counts(events, seen), strict=True)]
    lowest_bps = min(each["bitrates_bps"][0] for each in events["LadderChosen"])
    top_bps = max(each["bitrates_bps"][-1] for each in events["LadderChosen"])
    linear_cost = top_bps / 1e6 if costs.linear is None else costs.linear
    log_cost = math.log(top_bps / lowest_bps) if costs.logarithmic is None else costs.logarithmic
    return {
        "bitrate_mbps": fmean(bitrates) / 1e6,
        "switches": sum(map(bool, qoe.changes([each["rung"] for each in seen], starts))),
        "qoe_lin": qoe.linear(bitrates, sum(stalls_s), linear_cost, starts),
        "qoe_log": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s), log_cost, starts),
        "qoe_lfbm": qoe.logarithmic(bitrates, lowest_bps, sum(stalls_s), qoe.LFBM_STALL_COST, starts),
        "variation_mbps": sum(qoe.changes(bitrates, starts)) / 1e6 / len(seen),
        "rebuffer_s": sum(stalls_s) / len(seen),
        "mos": qoe.mos(levels, stalls_s, played_s),
    }


def client_metrics(events: Events, warmup_s: float = 0.0, costs: qoe.StallCosts | None = None) -> dict[str, float]:
    """Returns what a viewer's log says of delivery, quality and start-up."""
    received = events["SegmentReceived"]
    stalls = events["StallEnded"]
    video = [each for each in received if each["kind"] == "video"]
    if not video:
        return {"segments": 0}
    metrics = {
        "segments": len(video),
        "audio_segments": len(received) - len(video),
        **_delivery(video, events["LiveSegment"]),
    }
    metrics |= {"stall_s": sum((each["duration_s"] for each in stalls), 0.0), "stalls": len(stalls)}
    seen = []
    seen_times_s = []
    for segment, watched_s in zip(received, watched_times_s(events), strict=True):
        if watched_s and segment["kind"] == "video":
            seen.append(segment)
            seen_times_s.append(watched_s)
    if seen:
        metrics |= _quality(events, seen, sum(seen_times_s), costs or qoe.StallCosts())
    if events["PlaybackStarted"]:
        metrics["startup_s"] = events["PlaybackStarted"][0]["time_s"] - counted_from_s(events, warmup_s)
    return metrics


def forecast_errors(forecasts: Iterable[Record]) -> dict[str, float]:
    """Returns by session the mean of |F - A| / A in percent: each forecast against the average next reported."""
    latest: dict[str, float] = {}
    errors: defaultdict[str, list[float]] = defaultdict(list)
    for each in forecasts:
        if each["session"] in latest and each["average_bps"]:
            errors[each["session"]].append(100 * abs(latest[each["session"]] / each["average_bps"] - 1))
        latest[each["session"]] = each["forecast_bps"]
    return {session: fmean(values) for session, values in errors.items()}


def _forecast_error(node: NodeRecord, session: str, ledger: Ledger) -> float | None:
    """Takes one session's forecasts from all the caches that it asked, and returns their mean error."""
    forecasts: list[Record] = []
    for server in node["asks"]:
        forecasts += ledger.forecasts.pop((server, session), ())
    forecasts.sort(key=lambda each: each["time_s"])
    return forecast_errors(forecasts).get(session)


def _mean_vmaf(scores: list[float | None], watched_s: list[float]) -> float | None:
    """Returns the mean of the segments' scores, weighted by how long each was watched."""
    values = []
    weights = []
    for score, time_s in zip(scores, watched_s, strict=True):
        if score is not None and time_s:
            values.append(score)
            weights.append(time_s)
    return fmean(values, weights) if values else None


def _add_to_record(events: Events, started_s: float | None, record: RunRecord) -> None:
    """Adds to the run's record what the report needs to know of this session."""
    notices = [each["text"] for each in events["Notice"]]
    notices += [f"A player jumped to the live edge, as {each['cause']}." for each in events["LiveSkipped"]]
    if notices:
        record.notes = list(dict.fromkeys([*record.notes, *notices]))
    record.session_starts_s.append(started_s)
    record.in_chunks.append(any(each["transfer_s"] for each in events["LiveSegment"]))
    record.missing_segments += len(events["SegmentMissing"])


def _note_transfers(node: NodeRecord, events: Events, senders: Senders, ledger: Ledger) -> None:
    """Enters each transfer under the server that sent it, whether or not it came whole."""
    if not node["asks"]:
        return
    for each in events["SegmentReceived"]:
        ledger.note(senders.host_of(each), node["host"], each["size_bytes"], each["cache_status"])
    for each in events["RequestCut"] + events["RequestFailed"]:
        ledger.note(senders.host_of(each), node["host"], each["size_bytes"], cache_status="")


def _title_of(node: NodeRecord, ledger: Ledger) -> str | None:
    """Returns the folder of the title of the viewer who is being entered, or the URL for a player that ran alone."""
    if stated := node.get("title") or played_url(ledger.record):
        return stated
    # Early releases did not record it. They numbered the titles as viewers first took them.
    scenario = ledger.record.scenario
    groups = scenario.get("clients", [])
    if scenario.get("catalogue") or any(group.get("sessions") for group in groups):
        return None
    videos = [group.get("video") or scenario.get("video") for group in groups for _ in range(group["count"])]
    distinct = []
    for video in videos[: len(ledger.clients) + 1]:
        if video not in distinct:
            distinct.append(video)
    return f"video{distinct.index(video) + 1}" if distinct else None


def account_session(node: NodeRecord, ledger: Ledger) -> None:
    """Adds one viewer's metrics, segments and transfers to the ledger."""
    events = ledger.events(node["host"])
    if ledger.record.valid and not events["SessionEnded"]:
        log = ledger.folder / f"{node['host']}.jsonl"
        raise InputError(f"{log} is missing or cut short; delete its run's folder, and run the study again")
    started: Record = next(iter(events["SessionStarted"]), {"session": "", "time_s": None})
    senders = Senders(node, events, ledger)
    title = _title_of(node, ledger)
    watched_s = watched_times_s(events)
    scores = _vmaf_scores(node, ledger.record, events["SegmentReceived"])

    metrics: dict[str, Any] = client_metrics(events, ledger.warmup_s, ledger.stall_costs)
    metrics |= viewing_metrics(events, watched_s, ledger.warmup_s, node.get("planned_s"))
    metrics |= live_metrics(events, ledger.warmup_s)
    vmaf = _mean_vmaf(scores, watched_s)
    if vmaf is not None:
        metrics["vmaf"] = vmaf
    if metrics["segments"]:
        metrics["edge_changes"] = sum(each["time_s"] >= ledger.warmup_s for each in events["EdgeChanged"])
        metrics["server_changes"] = server_changes(node, events, senders, ledger)
    metrics["forecast_error"] = _forecast_error(node, started["session"], ledger)

    ledger.clients.append(metrics)
    ledger.segments.append(_segment_rows(events, watched_s, scores, senders, title))
    _add_to_record(events, started["time_s"], ledger.record)
    _note_transfers(node, events, senders, ledger)
