"""The cache's counters, in Prometheus's text format."""

from collections import Counter
from collections.abc import Mapping

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Counters:
    """What the cache has done since it started."""

    def __init__(self) -> None:
        self.requests = Counter(dict.fromkeys(["hit", "virtual", "prefetching", "collapsed", "miss", "bypass"], 0))
        self.fetches = Counter(demand=0, prefetch=0)
        self.origin_bytes = Counter(demand=0, prefetch=0)
        self.origin_failures = 0
        self.prefetches_used = 0
        self.prefetches_cancelled = 0
        self.unrecognised = 0

    def render(self, evictions: int, gauges: Mapping[str, tuple[str, int]]) -> str:
        """Returns the page for /metrics. Each of the `gauges` is a meaning and a value, by name."""
        # By name: its meaning, its label if it has several values, and the value or values.
        counters: dict[str, tuple[str, str, Mapping[str, int] | int]] = {
            "requests": ("Requests by how they were answered.", "outcome", self.requests),
            "origin_fetches": ("Fetches sent to the origin.", "cause", self.fetches),
            "origin_bytes": ("Body bytes of finished fetches.", "cause", self.origin_bytes),
            "origin_failures": ("Fetches that failed or timed out.", "", self.origin_failures),
            "prefetches_used": ("Prefetched objects that were then requested.", "", self.prefetches_used),
            "prefetches_cancelled": ("Prefetches given up before their end.", "", self.prefetches_cancelled),
            "unrecognised_requests": ("Requests for media that match no known title.", "", self.unrecognised),
            "evictions": ("Objects evicted to make room.", "", evictions),
        }
        lines = []
        for name, (meaning, label, values) in counters.items():
            name = f"testbed_cache_{name}_total"
            lines += [f"# HELP {name} {meaning}", f"# TYPE {name} counter"]
            if isinstance(values, int):
                lines.append(f"{name} {values}")
            else:
                lines += [f'{name}{{{label}="{key}"}} {value}' for key, value in values.items()]
        for name, (meaning, value) in gauges.items():
            name = f"testbed_cache_{name}"
            lines += [f"# HELP {name} {meaning}", f"# TYPE {name} gauge", f"{name} {value}"]
        return "\n".join(lines)
