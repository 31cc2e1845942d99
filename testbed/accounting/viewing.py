"""What a viewer saw of what arrived, and how their time and their bytes divide.

A viewer may leave, seek or give up. `session_s` is still the sum of `startup_s`, `watched_s`, `stall_s` and
`seek_wait_s`. `watched_bytes`, `unwatched_bytes` and `abandoned_bytes` add up to all that reached the viewer.

- Bitrate, switches, variation, `vmaf`, `mos`, `rebuffer_s` and every QoE are of the segments that were played, and are
  empty if none was. A stall weighs more in a short session, since it is spread over fewer segments.
- `segments`, the hit rates, latency and throughput are of all segments that arrived whole, played or not.
- `startup_s`, `stall_s` and `seek_wait_s` include the wait in which the viewer gave up, as far as it went.
- `fairness` counts a viewer who gave up before the first frame with a bitrate of zero.

In a mean every viewer counts once, however long they watched. One who gives up escapes the rest of a bad session, so a
policy that drives viewers away can show a better QoE. Read it beside `gave_up_rate` and `watched_share`.
"""

from bisect import bisect_right
from typing import Any

from dashcore.events import Record
from testbed.accounting.feeds import feed_metrics
from testbed.accounting.ledger import Events

_MIN_PLAYED_S = 1e-5
"""Less of a segment than this is taken for an error of rounding, and not for something that was played."""

_Stretch = tuple[float, float]
"""The positions in the title between which it was played without a seek."""


def _stretches(events: Events) -> tuple[list[float], list[list[_Stretch]]]:
    """Returns the times at which a seek emptied the buffer, and what was played of each filling of the buffer."""
    emptied_s = []
    played: list[list[_Stretch]] = [[]]
    # A live session has one such event, and starts where it says. One on demand has none, and starts at 0.
    from_s = sum(each["position_s"] for each in events["LiveJoined"])
    for seek in events["Sought"]:
        played[-1].append((from_s, seek["from_s"]))
        from_s = seek["to_s"]
        if not seek["buffered"]:
            emptied_s.append(seek["time_s"])
            played.append([])
    played[-1].append((from_s, events["SessionEnded"][0]["position_s"]))
    return emptied_s, played


def _counts_as_played_whole(events: Events) -> bool:
    """Tells whether every segment counts as played. It does in a failed session, which left no word of its end."""
    if not events["SessionEnded"]:
        return True
    is_finished = events["SessionEnded"][0].get("how", "finished") == "finished"
    return is_finished and not events["Sought"] and not events["LiveJoined"] and not events["ViewEnded"]


def _played_of(segment: Record, stretches: list[_Stretch]) -> list[float]:
    """Returns how long a segment played in each of the stretches that reach into it."""
    start_s = segment["position_s"]
    end_s = start_s + segment["duration_s"]
    overlaps_s = (min(end_s, to_s) - max(start_s, from_s) for from_s, to_s in stretches)
    return [round(time_s, 9) for time_s in overlaps_s if time_s > _MIN_PLAYED_S]


def played_parts(events: Events) -> list[list[float]]:
    """Returns for each segment received how long it played. It has two parts if a seek skipped its middle."""
    if _counts_as_played_whole(events):
        return [[each["duration_s"]] for each in events["SegmentReceived"]]
    if events["ViewEnded"]:
        # Each title of a feed is played from its start. One that never came on screen has no view.
        by_view = {each["view"]: [(0.0, each["watched_s"])] for each in events["ViewEnded"]}
        return [_played_of(each, by_view.get(each["view"], [])) for each in events["SegmentReceived"]]
    emptied_s, played = _stretches(events)
    parts = []
    for each in events["SegmentReceived"]:
        filling = bisect_right(emptied_s, each["requested_s"])
        parts.append(_played_of(each, played[filling]))
    return parts


def watched_times_s(events: Events) -> list[float]:
    """Returns for each segment received how long it played in all."""
    return [parts[0] if len(parts) == 1 else sum(parts, 0.0) for parts in played_parts(events)]


def _bytes(events: Events, times_s: list[float]) -> dict[str, int]:
    """Divides all the bytes that reached a viewer among what was watched, unwatched and abandoned."""
    sizes = [each["size_bytes"] for each in events["SegmentReceived"]]
    watched_bytes = sum(size for size, time_s in zip(sizes, times_s, strict=True) if time_s)
    return {
        "watched_bytes": watched_bytes,
        "unwatched_bytes": sum(sizes) - watched_bytes,
        "abandoned_bytes": sum(each["size_bytes"] for each in events["RequestCut"]),
        "abandoned_requests": sum(each["abandoned"] for each in events["RequestCut"]),
    }


def counted_from_s(events: Events, warmup_s: float) -> float:
    """Returns when a session starts to count. On a real clock, one may start a moment before time zero."""
    started_s: float = events["SessionStarted"][0]["time_s"]
    return max(started_s, warmup_s) if warmup_s else started_s


def viewing_metrics(events: Events, times_s: list[float], warmup_s: float, planned_s: float | None) -> dict[str, Any]:
    """Returns how a session's time and bytes divide, given how long each segment played.

    A session that failed, or that was over before the warm-up was, has none of these metrics.
    """
    if not (events["SessionEnded"] and events["SessionStarted"]):
        return {}
    end: Record = events["SessionEnded"][0]
    how = end.get("how", "finished")
    ended_s = end.get("ended_s")
    if ended_s is None:
        # The viewer still plays what is in the buffer.
        ended_s = end["time_s"] + end["buffer_s"]
    from_s = counted_from_s(events, warmup_s)
    if ended_s < from_s:
        return {}
    stall_s = sum((each["duration_s"] for each in events["StallEnded"]), 0.0)
    seek_wait_s = sum((each["duration_s"] for each in events["SeekEnded"]), 0.0)
    metrics = {
        "ended": how,
        "gave_up_rate": 100 if how == "gave-up" else 0,
        "seek_wait_s": seek_wait_s,
        "seeks": sum(each["time_s"] >= from_s for each in events["Sought"]),
        **_bytes(events, times_s),
        "session_s": ended_s - from_s,
        "stall_s": stall_s,
        "stalls": len(events["StallEnded"]),
        **feed_metrics(events, warmup_s),
    }

    if events["PlaybackStarted"]:
        playing_from_s = events["PlaybackStarted"][0]["time_s"]
    elif how == "gave-up" and not end["watched_s"] and not events["Sought"]:
        # The whole session was start-up. Left out, the longest waits of all would be missing from the mean.
        playing_from_s = ended_s
        metrics["startup_s"] = ended_s - from_s
    else:
        playing_from_s = from_s

    # The player's own figure is of the whole session, so it will not do if the warm-up hides a part.
    if end.get("watched_s") is not None and events["SessionStarted"][0]["time_s"] == from_s:
        metrics["watched_s"] = end["watched_s"]
    else:
        metrics["watched_s"] = max(round(ended_s - playing_from_s - stall_s - seek_wait_s, 6), 0.0)
    if how == "finished" or not planned_s:
        metrics["watched_share"] = 100.0
    else:
        metrics["watched_share"] = min(round(100 * end["watched_s"] / planned_s, 6), 100.0)
    return metrics
