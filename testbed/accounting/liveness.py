"""One viewer's metrics of a live stream."""

from itertools import pairwise
from statistics import fmean
from typing import Any

from dashcore.events import Record
from testbed.accounting import qoe
from testbed.accounting.ledger import Events

_MIN_TIMED_S = 0.01
"""Over less, the moments between two readings of a real clock would show in the rate."""


def samples_of(events: Events) -> list[Record]:
    """For each segment received, what its player said of the stream at that moment. Empty where it said nothing."""
    by_time = {each["time_s"]: each for each in events["LiveSegment"]}
    return [by_time.get(each["time_s"], {}) if each["kind"] == "video" else {} for each in events["SegmentReceived"]]


def rate_of(sample: Record) -> float | None:
    return sample["played_s"] / sample["playing_s"] if sample.get("playing_s", 0) > _MIN_TIMED_S else None


def live_metrics(events: Events, warmup_s: float) -> dict[str, Any]:
    samples = [each for each in events["LiveSegment"] if each["latency_s"] is not None]
    if not samples:
        return {}
    points = [each for each in events["LiveJoined"] if each["time_s"] >= warmup_s] + samples
    spans = [((a["latency_s"] + b["latency_s"]) / 2, b["time_s"] - a["time_s"]) for a, b in pairwise(points)]
    timed = any(span_s > 0 for _, span_s in spans)
    totals = {key: sum(each[key] for each in samples) for key in ("playing_s", "played_s")}
    ladders = [each["bitrates_bps"] for each in events["LadderChosen"]]
    video = [
        pair for pair in zip(events["SegmentReceived"], samples_of(events), strict=True) if pair[0]["kind"] == "video"
    ]
    # A segment that came before the first frame is played at the latency of the start.
    rated = [
        (
            each["bitrate_bps"],
            each["duration_s"],
            sample.get("latency_s") or points[0]["latency_s"],
            rate_of(sample) or 1.0,
        )
        for each, sample in video
    ]
    stall_s = sum(each["duration_s"] for each in events["StallEnded"])
    return {
        "live_latency_s": fmean(*zip(*spans, strict=True)) if timed else samples[0]["latency_s"],
        "playback_rate": rate_of(totals),
        "live_skips": len(events["LiveSkipped"]),
        "qoe_twitch": qoe.twitch(rated, min(map(min, ladders)), max(map(max, ladders)), stall_s),
    }
