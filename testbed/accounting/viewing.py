"""What a viewer saw of what arrived, and how their time and their bytes divide."""

from bisect import bisect_right
from typing import Any

from dashcore.events import Record
from testbed.accounting.ledger import Events

_MIN_S = 1e-5


def _stretches(events: Events) -> tuple[list[float], list[list[tuple[float, float]]]]:
    """When the buffer was emptied by a seek, and for each filling of it, the positions between which it was played."""
    emptied_s, played, from_s = (
        [],
        [list[tuple[float, float]]()],
        sum(each["position_s"] for each in events["LiveJoined"]),
    )
    for seek in events["Sought"]:
        played[-1].append((from_s, seek["from_s"]))
        from_s = seek["to_s"]
        if not seek["buffered"]:
            emptied_s.append(seek["time_s"])
            played.append([])
    played[-1].append((from_s, events["SessionEnded"][0]["position_s"]))
    return emptied_s, played


def played_parts(events: Events) -> list[list[float]]:
    """For each segment received, how long it played. It has two parts if a seek skipped its middle."""
    received, end = events["SegmentReceived"], next(iter(events["SessionEnded"]), None)
    if not end or (end.get("how", "finished") == "finished" and not events["Sought"] and not events["LiveJoined"]):
        return [[each["duration_s"]] for each in received]
    (emptied_s, played), parts = _stretches(events), []
    for each in received:
        first_s, last_s = each["position_s"], each["position_s"] + each["duration_s"]
        stretches = played[bisect_right(emptied_s, each["requested_s"])]
        overlaps_s = (min(last_s, to_s) - max(first_s, from_s) for from_s, to_s in stretches)
        parts.append([round(time_s, 9) for time_s in overlaps_s if time_s > _MIN_S])
    return parts


def watched_times_s(events: Events) -> list[float]:
    return [parts[0] if len(parts) == 1 else sum(parts, 0.0) for parts in played_parts(events)]


def _bytes(events: Events, times_s: list[float]) -> dict[str, int]:
    sizes, cut = [each["size_bytes"] for each in events["SegmentReceived"]], events["RequestCut"]
    watched_bytes = sum(size for size, time_s in zip(sizes, times_s, strict=True) if time_s)
    return {
        "watched_bytes": watched_bytes,
        "unwatched_bytes": sum(sizes) - watched_bytes,
        "abandoned_bytes": sum(each["size_bytes"] for each in cut),
        "abandoned_requests": sum(each["abandoned"] for each in cut),
    }


def counted_from_s(events: Events, warmup_s: float) -> float:
    """Returns when a session starts to count. On a real clock, one may start a moment before time zero."""
    started_s: float = events["SessionStarted"][0]["time_s"]
    return max(started_s, warmup_s) if warmup_s else started_s


def viewing_metrics(events: Events, times_s: list[float], warmup_s: float, planned_s: float | None) -> dict[str, Any]:
    """Nothing for a session that failed, or that was over before the warm-up was."""
    if not (events["SessionEnded"] and events["SessionStarted"]):
        return {}
    end: Record = events["SessionEnded"][0]
    how, started_s = end.get("how", "finished"), events["SessionStarted"][0]["time_s"]
    ended_s = end["time_s"] + end["buffer_s"] if end.get("ended_s") is None else end["ended_s"]
    from_s = counted_from_s(events, warmup_s)
    if ended_s < from_s:
        return {}
    stall_s, seek_wait_s = (sum((e["duration_s"] for e in events[kind]), 0.0) for kind in ("StallEnded", "SeekEnded"))
    metrics = {"ended": how, "gave_up_rate": 100 * (how == "gave-up"), "seek_wait_s": seek_wait_s}
    metrics |= {"seeks": sum(each["time_s"] >= from_s for each in events["Sought"]), **_bytes(events, times_s)}
    metrics |= {"session_s": ended_s - from_s}
    if how == "gave-up" and not end["watched_s"] and not (events["PlaybackStarted"] or events["Sought"]):
        # Left out, the longest waits of all would be missing from the mean.
        playing_s, metrics["startup_s"] = ended_s, ended_s - from_s
    else:
        playing_s = events["PlaybackStarted"][0]["time_s"] if events["PlaybackStarted"] else from_s
    if end.get("watched_s") is not None and started_s == from_s:
        metrics["watched_s"] = end["watched_s"]
    else:
        metrics["watched_s"] = max(round(ended_s - playing_s - stall_s - seek_wait_s, 6), 0.0)
    whole = how == "finished" or not planned_s
    metrics["watched_share"] = 100.0 if whole else min(round(100 * end["watched_s"] / planned_s, 6), 100.0)
    return metrics | {"stall_s": stall_s, "stalls": len(events["StallEnded"])}
