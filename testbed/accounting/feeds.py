"""What the log of a viewer of a feed adds to that of any other.
A view is one title's time on screen. Segments of several titles arrive mixed, and each names its view.

In a feed, `startup_s` is the wait for the first title. The wait for each later title counts as a stall, whether the one
before was left early or ended. A change of title is no switch, and costs nothing in `qoe_lin` or `qoe_log`, but the
spread in `mos` is over all titles.

The viewer's waste is `unwatched_bytes` and `abandoned_bytes`, and the caches' is `wasted_bytes`. Of a request that a
swipe cuts short, the simulator also counts what was on its way, and so gives more than real packets do.
"""

from statistics import fmean

from dashcore.events import Record
from testbed.accounting.ledger import Events


def view_of(segment: Record) -> int:
    """Returns the place of a segment's title in the feed, or 0 outside one. It sorts segments into playing order."""
    return segment.get("view") or 0


def title_starts(segments: list[Record]) -> set[int]:
    """Returns the positions in a list of segments at which another title begins."""
    views = [each.get("view") for each in segments]
    return {position for position in range(1, len(views)) if views[position] != views[position - 1]}


def feed_metrics(events: Events, warmup_s: float) -> dict[str, float]:
    """Returns the metrics that only a feed has. The views that ended in the warm-up are not among the events."""
    views = events["ViewEnded"]
    if not views:
        return {}
    metrics: dict[str, float] = {"titles_watched": sum(each["started"] for each in views)}
    waits_s = [each["waited_s"] for each in views if each["view"] > 0 and each["shown_s"] >= warmup_s]
    if waits_s:
        metrics["swipe_wait_s"] = fmean(waits_s)
    return metrics
