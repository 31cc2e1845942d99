"""The panel of a timeline that shows the rates of a client's links, and the background traffic on them."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from testbed.analysis.link_history import LinkHistory, RunLinks

_MAX_LINKS = 3
_ACCESS = "access link"
_LINES = [("#000000", "-"), ("#D55E00", "--"), ("#009E73", "-."), ("#CC79A7", ":"), ("#56B4E9", "-"), ("#E69F00", "-.")]
_TAKEN: dict[str, Any] = {"facecolor": "none", "hatch": "////", "linewidth": 0}
_MAX_LINEAR_RATIO = 20
"""If one link's peak is more than this many times another's, the scale is logarithmic, or the slower would lie flat."""


def _worth_drawing(way: Sequence[LinkHistory], end_s: float) -> list[LinkHistory]:
    """Returns the slowest link of a way, and those whose rate varies or that carry background traffic."""
    shaped = sorted((link for link in way if link.steps), key=lambda link: link.mean_bps(0, end_s))
    eventful = [link for link in shaped[1:] if len(link.steps) > 1 or link.traffic]
    return [*shaped[:1], *eventful][:_MAX_LINKS]


def _curve(link: LinkHistory, start_s: float, end_s: float) -> tuple[list[float], list[float]]:
    """Returns the times and the rates in Mbit/s of a link's steps, with a last point at the span's end."""
    steps = link.steps_between(start_s, end_s)
    steps.append((end_s, steps[-1][1]))
    return [time_s for time_s, _ in steps], [rate_bps / 1e6 for _, rate_bps in steps]


class RatePanels:
    """Draws the rates on the ways of some clients to the origin. A link has the same line in each client's panel."""

    def __init__(self, links: RunLinks, clients: Sequence[int], end_s: float) -> None:
        self._ways = {client: links.way_to_origin(client) for client in clients}
        self._end_s = end_s
        self._labels: list[str] = []
        on_the_ways = [link for way in self._ways.values() for link in way]
        self.has_links = any(link.steps for link in on_the_ways)
        self.has_unrecorded = any(link.is_unrecorded for link in on_the_ways)
        self.handles: dict[str, Any] = {}
        """The legend's entries for what has been drawn, by their labels."""

    def draw(self, axes: Axes, client: int) -> None:
        """Draws one client's links. Background traffic fills as much of its link's rate as it asked for."""
        way = self._ways[client]
        peaks_mbps = []
        for link in _worth_drawing(way, self._end_s):
            label = _ACCESS if link is way[0] else link.name
            if label not in self._labels:
                self._labels.append(label)
            colour, dashes = _LINES[self._labels.index(label) % len(_LINES)]
            times_s, rates_mbps = _curve(link, 0, self._end_s)
            (line,) = axes.step(times_s, rates_mbps, where="post", color=colour, linestyle=dashes, linewidth=1)
            line.set_gid(link.name)
            self.handles.setdefault(label, line)
            peaks_mbps.append(max(rates_mbps))
            for burst in link.traffic:
                times_s, rates_mbps = _curve(link, burst.start_s, burst.end_s)
                taken_mbps = [min(rate_mbps, burst.rate_bps / 1e6) for rate_mbps in rates_mbps]
                axes.fill_between(times_s, taken_mbps, step="post", edgecolor=colour, **_TAKEN)
                self.handles.setdefault(f"traffic on {label}", Patch(edgecolor=colour, **_TAKEN))

        axes.set_ylabel("Link rate\n(Mbit/s)")
        top_mbps = max(peaks_mbps, default=0) or 1
        if top_mbps > _MAX_LINEAR_RATIO * min(peaks_mbps, default=top_mbps):
            # This scale is linear below 1 Mbit/s, so that an outage still has a place on it.
            axes.set_yscale("symlog", linthresh=1)
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_locator(NullLocator())
            axes.set_ylim(-0.1, 1.5 * top_mbps)
        else:
            axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            # The axis lies a little below zero, or it would hide an outage.
            axes.set_ylim(-0.06 * top_mbps, 1.1 * top_mbps)
