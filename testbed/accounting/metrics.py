"""The table of metrics: each one's name, unit and meaning, and which way is better.

The columns of summary.csv and caches.csv, the headings and decimals of every table and figure, and the tables of
docs/metrics.md all follow from it.

To add a metric:

1. Add its entry at the end of `METRICS`.
2. Compute it under that name: a whole run's in the `account` of a role, and a viewer's in this folder's `sessions.py`.
   There `_quality` has those of played segments, and `_delivery` those of all that arrived.
3. Add its right value to `tests/unit/test_metrics.py`.
4. Run `make docs`, which gives it a row in docs/metrics.md.
5. That puts it in summary.csv and `means()`. For a column in the report or on the terminal, add it to one of the
   lists at the top of `testbed/analysis/report/tables.py`.

A new role needs no entry here, since it can declare its own in `Role.metrics`, and put their values into
`ledger.totals` in its `account`. They are columns only in studies that have the role, and they appear in `means()`, in
the report's first table and in a chart each.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

BYTES = "bytes"


@dataclass(frozen=True)
class Metric:
    """What one column of the results is."""

    name: str
    """The column's name."""
    label: str
    """What tables and figures call it, without the unit."""
    _: KW_ONLY
    meaning: str
    unit: str = ""
    better: Literal["higher", "lower", ""] = ""
    """Empty if neither way is better by itself."""
    decimals: int = 2
    """How many a table shows of its mean."""
    is_count: bool = False
    """Whether the CSV files have it as a whole number."""
    topic: Literal["general", "edge groups", "live", "feeds"] = "general"
    """Which table of docs/metrics.md lists it."""

    @property
    def title(self) -> str:
        """Its label with the unit of its column, as in `Bitrate (Mbit/s)` and `Origin bytes`."""
        if self.unit == BYTES:
            return f"{self.label} bytes"
        return self.heading

    @property
    def heading(self) -> str:
        """Its label with the unit in which tables and figures show it. They show bytes as megabytes."""
        if self.unit == BYTES:
            return f"{self.label} (MB)"
        if self.unit:
            return f"{self.label} ({self.unit})"
        return self.label

    @property
    def scale(self) -> float:
        """What a value is divided by to be in the unit of `heading`."""
        return 1e6 if self.unit == BYTES else 1


def _by_name(*metrics: Metric) -> dict[str, Metric]:
    return {metric.name: metric for metric in metrics}


METRICS = _by_name(
    Metric("segments", "Segments", is_count=True, meaning="Video segments delivered"),
    Metric(
        "hit_rate",
        "Hit rate",
        unit="%",
        better="higher",
        decimals=1,
        meaning="Requests found stored or already being prefetched, as the Smart Cache study counts. Joining another "
        "client's miss is a miss.",
    ),
    Metric(
        "ready_hit_rate",
        "Ready hit rate",
        unit="%",
        better="higher",
        decimals=1,
        meaning="Requests found whole in a store, which may be a peer's, or hold another rung. A request whose "
        "prefetch began a moment earlier is a hit but not a ready one, however long the client then waits.",
    ),
    Metric(
        "byte_hit_rate", "Byte hit rate", unit="%", better="higher", decimals=1, meaning="`hit_rate` weighted by bytes"
    ),
    Metric("bitrate_mbps", "Bitrate", unit="Mbit/s", better="higher", meaning="Mean nominal bitrate"),
    Metric("switches", "Switches", better="lower", decimals=1, is_count=True, meaning="Changes of rung"),
    Metric(
        "throughput_mbps",
        "Throughput",
        unit="Mbit/s",
        better="higher",
        meaning="Mean over segments of the size divided by the latency",
    ),
    Metric(
        "latency_s",
        "Latency",
        unit="s",
        better="lower",
        meaning="Mean over segments, from request sent to last byte received. If the segment first had to wait for "
        "its rung's init segment, that time is included. Unless the title is live, so is a wait for the rung's index "
        "or playlist.",
    ),
    Metric(
        "stall_s",
        "Stalled",
        unit="s",
        better="lower",
        decimals=1,
        meaning="Time spent rebuffering after playback began",
    ),
    Metric(
        "stalls", "Stalls", better="lower", decimals=1, is_count=True, meaning="Times that playback stopped to rebuffer"
    ),
    Metric("startup_s", "Start-up", unit="s", better="lower", meaning="From the session's start to the first frame"),
    Metric(
        "qoe_lin",
        "Linear QoE",
        better="higher",
        meaning="Bitrate less the costs of switches and stalls, for each segment: see [QoE](#qoe)",
    ),
    Metric(
        "qoe_log",
        "Log QoE",
        better="higher",
        meaning="As `qoe_lin`, with the logarithm of the bitrate: see [QoE](#qoe)",
    ),
    Metric("mos", "MOS", better="higher", meaning="An estimate of the mean opinion score: see [QoE](#qoe)"),
    Metric(
        "forecast_error",
        "Forecast error",
        unit="%",
        better="lower",
        meaning="Mean of |F - A| / A, where F is a forecast and A the average that the client next reports. The cache "
        "forecasts under every policy. A first request that is a ready hit gives it nothing to measure, and "
        "is left out.",
    ),
    Metric(
        "origin_bytes",
        "Origin",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="The whole run's media bytes from all origins, cancelled fetches included",
    ),
    Metric(
        "wasted_bytes",
        "Wasted",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="The media bytes that any cache of the run prefetched and never served",
    ),
    Metric(
        "fairness",
        "Jain's fairness",
        better="higher",
        decimals=3,
        meaning="Jain's index of the bitrates of the run's n clients: 1 if all are equal, and 1/n if one has it all",
    ),
    Metric("audio_segments", "Audio segments", is_count=True, meaning="Audio segments delivered"),
    Metric(
        "local_hit_rate",
        "Local hits",
        unit="%",
        better="higher",
        decimals=1,
        meaning="Requests found whole, at the rung asked for, in the client's own cache",
    ),
    Metric(
        "peer_hit_rate",
        "Peer hits",
        unit="%",
        decimals=1,
        meaning="Requests found whole, at the rung asked for, at another edge",
    ),
    Metric(
        "edge_changes",
        "Edge changes",
        better="lower",
        is_count=True,
        topic="edge groups",
        meaning="Times that the client turned to another edge",
    ),
    Metric(
        "server_changes",
        "Server changes",
        better="lower",
        is_count=True,
        meaning="Video segments that came from another server than the one before",
    ),
    Metric(
        "aggregator_hit_rate",
        "Aggregator hits",
        unit="%",
        better="higher",
        decimals=1,
        topic="edge groups",
        meaning="The edges' fetches that the aggregator answered without one of their own to the origin",
    ),
    Metric(
        "aggregator_bytes",
        "Aggregator sent",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        topic="edge groups",
        meaning="Media bytes from the aggregator to the edges. `origin_bytes` is what the aggregator received.",
    ),
    Metric(
        "peer_bytes",
        "Between edges",
        unit=BYTES,
        decimals=1,
        is_count=True,
        topic="edge groups",
        meaning="Media bytes from one edge to another",
    ),
    Metric(
        "edge_sent_bytes",
        "Edges sent",
        unit=BYTES,
        decimals=1,
        is_count=True,
        topic="edge groups",
        meaning="To clients and peers",
    ),
    Metric(
        "edge_received_bytes",
        "Edges received",
        unit=BYTES,
        decimals=1,
        is_count=True,
        topic="edge groups",
        meaning="From the aggregator and peers",
    ),
    Metric(
        "real_hit_rate",
        "Real hits",
        unit="%",
        better="higher",
        decimals=1,
        meaning="The part of `hit_rate` that got the rung asked for",
    ),
    Metric(
        "virtual_hit_rate",
        "Virtual hits",
        unit="%",
        decimals=1,
        meaning="The part of `hit_rate` that got [another rung](papers/lfbm.md). All other metrics go by the rung "
        "served.",
    ),
    Metric(
        "variation_mbps",
        "Variation",
        unit="Mbit/s",
        better="lower",
        decimals=3,
        meaning="The sum of all changes of bitrate, up or down, divided by the segments",
    ),
    Metric(
        "rebuffer_s", "Stalled per segment", unit="s", better="lower", decimals=3, meaning="Stall seconds / segments"
    ),
    Metric(
        "qoe_lfbm",
        "LFBM's QoE",
        better="higher",
        meaning="`qoe_log` with a cost of 2.14 for a second of stall, as in the LFBM paper",
    ),
    Metric(
        "vmaf",
        "VMAF",
        better="higher",
        decimals=1,
        meaning="The mean [quality score](inputs.md#quality-scores) over the time watched; empty for a title "
        "that has none",
    ),
    Metric("session_s", "Session", unit="s", meaning="From the session's start until the viewer stops watching"),
    Metric(
        "watched_s",
        "Watched",
        unit="s",
        better="higher",
        decimals=1,
        meaning="The part of `session_s` in which video played",
    ),
    Metric(
        "watched_share",
        "Watched of plan",
        unit="%",
        better="higher",
        decimals=1,
        meaning="What the viewer played, any warm-up included, as a share of what they would have with no waiting",
    ),
    Metric(
        "gave_up_rate",
        "Gave up",
        unit="%",
        better="lower",
        decimals=1,
        meaning="100 if the viewer gave up and 0 otherwise, so that its mean is a percentage",
    ),
    Metric("seeks", "Seeks", is_count=True, meaning="Jumps that the viewer made within the title"),
    Metric(
        "seek_wait_s",
        "Seek waits",
        unit="s",
        better="lower",
        meaning="The time from each seek to its first frame. That time is no stall.",
    ),
    Metric(
        "watched_bytes",
        "Watched",
        unit=BYTES,
        decimals=1,
        is_count=True,
        meaning="Of segments that arrived and were played, at least in part. Audio counts too.",
    ),
    Metric(
        "unwatched_bytes",
        "Unwatched",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="Of segments that arrived and were not played. Audio counts too.",
    ),
    Metric(
        "abandoned_bytes",
        "Abandoned",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="What had arrived of requests that the ABR gave up, or that were cut short by a seek or by leaving",
    ),
    Metric(
        "abandoned_requests",
        "Abandoned requests",
        better="lower",
        is_count=True,
        meaning="Requests that the ABR gave up",
    ),
    Metric(
        "live_latency_s",
        "Live latency",
        unit="s",
        better="lower",
        topic="live",
        meaning="How far the picture was behind the [live edge](player.md), as a mean over time. It is sampled as "
        "each segment arrives.",
    ),
    Metric(
        "playback_rate",
        "Playback rate",
        decimals=3,
        topic="live",
        meaning="Seconds of video played in each second of playing. Above 1, the player was catching up.",
    ),
    Metric(
        "live_skips",
        "Jumps to the edge",
        better="lower",
        is_count=True,
        topic="live",
        meaning=(
            "Jumps to the edge: after falling far behind, over missing segments, or when the stream restarted or its "
            "clock jumped"
        ),
    ),
    Metric(
        "qoe_twitch",
        "Twitch QoE",
        better="higher",
        decimals=0,
        topic="live",
        meaning="The [QoE](#qoe) of Twitch's challenge at MMSys 2020, which is a sum and so grows with the session",
    ),
    Metric(
        "unused_prefetches",
        "Unused prefetches",
        better="lower",
        decimals=1,
        is_count=True,
        meaning="The number of the prefetches in `wasted_bytes`",
    ),
    Metric(
        "titles_watched",
        "Titles watched",
        better="higher",
        decimals=1,
        is_count=True,
        topic="feeds",
        meaning="The titles of a [feed](how-to/play-a-feed.md) whose first frame the viewer saw",
    ),
    Metric(
        "swipe_wait_s",
        "Wait after a swipe",
        unit="s",
        better="lower",
        decimals=3,
        topic="feeds",
        meaning="Mean over swipes, from leaving one title to the first frame of the next. Each such wait is also a "
        "stall, and so counts in `stall_s`, `stalls` and every QoE.",
    ),
)
"""Those of summary.csv, in the order of its columns."""

ENDED = "ended"
"""The one column of results that is a word: `finished`, `left` or `gave-up`."""

CACHE_METRICS = _by_name(
    Metric(
        "requests",
        "Requests",
        decimals=0,
        is_count=True,
        meaning="From viewers, and from children on a viewer's behalf",
    ),
    Metric(
        "hit_rate",
        "Hit rate",
        unit="%",
        better="higher",
        decimals=1,
        meaning="Of those requests, as in `summary.csv`; empty if there were none",
    ),
    Metric(
        "byte_hit_rate", "Byte hit rate", unit="%", better="higher", decimals=1, meaning="`hit_rate` weighted by bytes"
    ),
    Metric(
        "received_bytes",
        "Received",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="From its upstream. Prefetches count, and what the edges of a group send each other does not.",
    ),
    Metric(
        "sent_bytes",
        "Sent",
        unit=BYTES,
        decimals=1,
        is_count=True,
        meaning="To viewers and children, counted as `received_bytes` is",
    ),
    Metric(
        "ready_hit_rate",
        "Ready hit rate",
        unit="%",
        better="higher",
        decimals=1,
        meaning="Of its requests, as in `summary.csv`; empty if there were none",
    ),
    Metric(
        "prefetch_requests",
        "Children's prefetches",
        decimals=0,
        is_count=True,
        meaning="Its children's prefetches, which are in no hit rate",
    ),
    Metric(
        "wasted_bytes",
        "Wasted",
        unit=BYTES,
        better="lower",
        decimals=1,
        is_count=True,
        meaning="What it prefetched and nobody asked it for. A child's wasted prefetch counts at the child alone.",
    ),
    Metric(
        "requested_bytes", "Requested", unit=BYTES, decimals=1, is_count=True, meaning="The bytes of its `requests`"
    ),
)
"""Those of caches.csv, in the order of its columns."""
