"""One viewer's metrics of a live stream.

These columns are empty for a title on demand. In a live stream, `latency_s` remains the time that a request takes. For
a segment in chunks, `throughput_mbps` leaves out the waits for the encoder. `watched_s` is seconds of video, so it
exceeds the time spent playing by the factor `playback_rate`, and the parts of `session_s` need not add up to it.
"""

from itertools import pairwise
from statistics import fmean
from typing import Any

from dashcore.events import Record
from testbed.accounting import qoe
from testbed.accounting.ledger import Events
from testbed.accounting.viewing import watched_times_s

_MIN_TIMED_S = 0.01
"""Over less, the moments between two readings of a real clock would show in the rate."""


def samples_of(events: Events) -> list[Record]:
    """Returns for each segment received what its player then said of the stream. It is empty if it said nothing."""
    by_time = {each["time_s"]: each for each in events["LiveSegment"]}
    return [by_time.get(each["time_s"], {}) if each["kind"] == "video" else {} for each in events["SegmentReceived"]]


def rate_of(sample: Record) -> float | None:
    """Returns the seconds of video played in each second of playing, or None if too little was played to tell."""
    if sample.get("playing_s", 0) > _MIN_TIMED_S:
        return float(sample["played_s"] / sample["playing_s"])
    return None


def _mean_over_time(points: list[Record]) -> float | None:
    """Returns the mean latency, taking it to change evenly from each point to the next. None if no time passed."""
    latencies_s = []
    spans_s = []
    for before, after in pairwise(points):
        latencies_s.append((before["latency_s"] + after["latency_s"]) / 2)
        spans_s.append(after["time_s"] - before["time_s"])
    if not any(span_s > 0 for span_s in spans_s):
        return None
    return fmean(latencies_s, weights=spans_s)


def _twitch_qoe(events: Events, first_latency_s: float) -> float:
    """Scores the video segments that were played, in whole or in part."""
    segments = []
    received = zip(events["SegmentReceived"], samples_of(events), watched_times_s(events), strict=True)
    for segment, sample, watched_s in received:
        if segment["kind"] == "video" and watched_s:
            # A segment that came before the first frame is played at the latency of the start.
            latency_s = sample.get("latency_s") or first_latency_s
            segments.append((segment["bitrate_bps"], segment["duration_s"], latency_s, rate_of(sample) or 1.0))
    bitrates_bps = [rate for ladder in events["LadderChosen"] for rate in ladder["bitrates_bps"]]
    stall_s = sum(each["duration_s"] for each in events["StallEnded"])
    return qoe.twitch(segments, min(bitrates_bps), max(bitrates_bps), stall_s)


def live_metrics(events: Events, warmup_s: float) -> dict[str, Any]:
    """Returns a viewer's live metrics, or none at all for a title on demand."""
    samples = [each for each in events["LiveSegment"] if each["latency_s"] is not None]
    if not samples:
        return {}
    points = [each for each in events["LiveJoined"] if each["time_s"] >= warmup_s] + samples
    latency_s = _mean_over_time(points)
    if latency_s is None:
        latency_s = samples[0]["latency_s"]
    totals = {key: sum(each[key] for each in samples) for key in ("playing_s", "played_s")}
    return {
        "live_latency_s": latency_s,
        "playback_rate": rate_of(totals),
        "live_skips": len(events["LiveSkipped"]),
        "qoe_twitch": _twitch_qoe(events, points[0]["latency_s"]),
    }
