"""A drawing of one run's network, with the load on each link.

A small tree is drawn from its origin on the left. Any other graph is drawn as a map, on which names and figures are
left out once they would cover each other.
"""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from testbed.analysis.report.drawing import Chart
from testbed.folder.run_record import RunRecord
from testbed.roles import role_of

# The largest tree that is drawn as one.
_MAX_ROWS = 16
_MAX_COLUMNS = 6
# The largest maps with names on all nodes, with figures on links, and with a layout by forces, which is slow.
_MAX_NAMED = 45
_MAX_FIGURES = 30
_MAX_BY_FORCES = 150
_LOAD = ScalarMappable(Normalize(0, 100), LinearSegmentedColormap.from_list("load", ["#0072B2", "#E69F00", "#B2182B"]))
_IDLE = "#C4C4C4"
_UNRATED = "#555555"
_FILLS = {"origin": "#F9D9A8", "cache": "#BFE3D5", "other": "#EEEEEE", "clients": "#FFFFFF"}

Places = dict[str, tuple[float, float]]


class _Line(NamedTuple):
    """A link as it is drawn. `mbps` and `load` are NaN where they are not known."""

    upper: str
    lower: str
    label: str
    mbps: float
    load: float

    @property
    def figures(self) -> str:
        if math.isnan(self.mbps):
            return ""
        if self.mbps >= 100:
            text = f"{self.mbps:.0f} Mbit/s"
        elif self.mbps >= 1:
            text = f"{self.mbps:.1f} Mbit/s"
        else:
            text = f"{self.mbps:.2g} Mbit/s"
        if not math.isnan(self.load):
            text += f", {self.load:.0f} %"
        return text

    @property
    def ends(self) -> tuple[str, str]:
        return self.upper, self.lower

    @property
    def is_used(self) -> bool:
        return self.mbps > 0

    @property
    def colour(self) -> Any:
        if not self.is_used:
            return _IDLE
        if math.isnan(self.load):
            return _UNRATED
        return _LOAD.get_cmap()(self.load / 100)


class _Network:
    """A run's graph, with all the viewers of one node as one."""

    def __init__(self, record: RunRecord, loads: pd.DataFrame) -> None:
        nodes = {node["host"]: node for node in record.nodes}
        roles = {host: role_of(node) for host, node in nodes.items()}
        figures = zip(loads["media_mbps"], loads["load"], strict=True)
        self.lines: list[_Line] = []
        self.access: defaultdict[str, list[_Line]] = defaultdict(list)
        for (upper, lower, *_), (*_, label) in zip(record.graph["links"], record.topology, strict=True):
            mbps, load = next(figures, (math.nan, math.nan))
            line = _Line(upper=upper, lower=lower, label=label, mbps=mbps, load=load)
            if lower in roles and roles[lower].watches:
                self.access[upper].append(line)
            else:
                self.lines.append(line)
        self.graph = networkx.Graph([line.ends for line in self.lines])
        self.graph.add_nodes_from(self.access)
        self.names = {each: nodes.get(each, {}).get("name", each) for each in self.graph}
        self.origins = [
            each for each in self.graph if each in roles and roles[each].serves and not roles[each].has_upstream
        ]
        self.kinds = {each: "cache" if nodes.get(each, {}).get("asks") else "other" for each in self.graph}
        self.kinds |= dict.fromkeys(self.origins, "origin")
        self.origins = self.origins or list(self.graph)[:1]
        self.most_mbps = max([line.mbps for line in self.lines if line.is_used], default=1.0)

    def width(self, line: _Line) -> float:
        return 0.8 + 3 * math.sqrt(min(line.mbps / self.most_mbps, 1)) if line.is_used else 0.8

    def clients_at(self, node: str) -> str:
        count = len(self.access.get(node, ()))
        if count == 0:
            return ""
        return "1 client" if count == 1 else f"{count} clients"

    def mean_access(self, node: str) -> _Line:
        """Returns one line that stands for the access links of all the node's viewers."""
        lines = self.access[node]
        labels = {line.label for line in lines}
        return _Line(
            upper=node,
            lower=f"{node} clients",
            label=lines[0].label if len(labels) == 1 else "various",
            mbps=pd.Series([line.mbps for line in lines]).mean(),
            load=pd.Series([line.load for line in lines]).mean(),
        )


def _tree_places(roots: list[str], lines: list[_Line]) -> Places:
    """Returns each node's depth and row. A leaf has a row of its own, and any other is midway between its children."""
    # A node with an empty name stands above all the roots, so that there is one tree.
    graph = networkx.DiGraph([*(("", root) for root in roots), *(line.ends for line in lines)])
    tree = networkx.bfs_tree(graph.to_undirected(), "")
    depths = networkx.shortest_path_length(tree, "")
    places: Places = {}
    leaves = 0
    for node in networkx.dfs_postorder_nodes(tree, ""):
        child_rows = [places[child][1] for child in tree[node]]
        if child_rows:
            row = (min(child_rows) + max(child_rows)) / 2
        else:
            leaves += 1
            row = leaves
        places[node] = depths[node] - 1, row
    del places[""]
    return places


def _box(axes: Axes, place: tuple[float, float], text: str, kind: str, size: float) -> None:
    box = {"boxstyle": "round,pad=0.35", "facecolor": _FILLS[kind], "edgecolor": "#666666", "linewidth": 0.7}
    axes.text(*place, text, ha="center", va="center", bbox=box, size=size, zorder=4)


def _wrapped(name: str) -> str:
    return textwrap.fill(name, 14, max_lines=2, placeholder="…")


def _draw_tree(network: _Network, lines: list[_Line], places: Places) -> Axes:
    columns = max(depth for depth, _ in places.values())
    rows = max(row for _, row in places.values())
    axes = Figure(figsize=(max(9, 2.1 * columns + 1), 1.0 + 0.62 * rows), layout="constrained").add_subplot()
    for line in lines:
        (x0, y0), (x1, y1) = sorted([places[line.upper], places[line.lower]])
        # The level part lies at the end that has no other link on that side, so that words do not meet.
        joins = sum(line.lower == each.lower for each in lines) > 1
        bend_x = x1 - 0.25 if joins else x0 + 0.25
        y = y0 if joins else y1
        axes.plot([x0, bend_x, x1], [y0, y, y1], color=line.colour, linewidth=network.width(line))
        words: dict[str, Any] = {"x": (x0 + x1) / 2, "ha": "center", "size": 7.5}
        axes.text(y=y - 0.07, s=textwrap.fill(line.label, 22), va="bottom", color="#555555", **words)
        axes.text(y=y + 0.09, s=line.figures, va="top", **words)
    for node, place in places.items():
        name = network.names.get(node) or network.clients_at(node.removesuffix(" clients"))
        _box(axes, place, _wrapped(name), network.kinds.get(node, "clients"), 8.5)
    axes.set(xlim=(-0.3, columns + 0.3), ylim=(rows + 0.5, 0.3))
    return axes


def _map_places(network: _Network) -> Places:
    """Lays a small connected graph out by forces, and any other as a tree in rings around its origins."""
    if len(network.graph) <= _MAX_BY_FORCES and networkx.is_connected(network.graph):
        return dict(networkx.kamada_kawai_layout(network.graph))
    used_first = sorted(network.lines, key=lambda line: not line.is_used)
    tree = _tree_places(network.origins, used_first)
    angle_per_row = 2 * math.pi / max(row for _, row in tree.values())
    inner_radius = 1 if len(network.origins) > 1 else 0
    places = {}
    for node, (depth, row) in tree.items():
        radius = depth + inner_radius
        places[node] = radius * math.cos(angle_per_row * row), radius * math.sin(angle_per_row * row)
    return places


def _draw_map(network: _Network) -> Axes:
    graph = network.graph
    places = _map_places(network)
    axes = Figure(figsize=(9, 6 if len(graph) < 15 else 9), layout="constrained").add_subplot()
    # The busiest links are drawn last, and so on top.
    lines = sorted(network.lines, key=lambda line: line.mbps if line.is_used else 0)
    ends = [[places[line.upper], places[line.lower]] for line in lines]
    axes.add_collection(
        LineCollection(ends, colors=[each.colour for each in lines], lw=list(map(network.width, lines)))
    )
    taken: list[Sequence[float]] = list(places.values())
    for line, (start, end) in zip(lines, ends, strict=True):
        if len(lines) <= _MAX_FIGURES and line.is_used:
            # Links that cross would have their figures in one place, so each takes the freest of a few.
            spots = [[a + share * (b - a) for a, b in zip(start, end, strict=True)] for share in (0.5, 0.3, 0.7)]
            spot = max(spots, key=lambda spot: min(math.dist(spot, each) for each in taken))
            taken.append(spot)
            white = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(spot[0], spot[1], line.figures.replace(", ", "\n"), size=7, ha="center", va="center", bbox=white)
    named = list(graph) if len(graph) <= _MAX_NAMED else network.origins[:_MAX_NAMED]
    for node in named:
        text = f"{_wrapped(network.names[node])}\n{network.clients_at(node)}".strip()
        _box(axes, places[node], text, network.kinds[node], 8 if len(named) < 20 else 6)
    dots = [(*places[node], _FILLS[network.kinds[node]]) for node in graph]
    x, y, fills = zip(*dots, strict=True)
    axes.scatter(x, y, min(5000 / len(dots), 40), fills, edgecolors="#444444", linewidths=0.4, zorder=3)
    axes.margins(0.08)
    return axes


def network_chart(record: RunRecord, loads: pd.DataFrame) -> Chart:
    """Draws a run's network. `loads` are the run's rows of links.csv."""
    network = _Network(record, loads)
    lines = network.lines + [network.mean_access(node) for node in network.access]
    places = _tree_places(network.origins, lines)
    fits = all(x <= _MAX_COLUMNS and y <= _MAX_ROWS for x, y in places.values())
    has_parallel_links = len({frozenset(line.ends) for line in lines}) < len(lines)
    in_layers = not has_parallel_links and all(places[line.lower][0] == places[line.upper][0] + 1 for line in lines)
    is_tree = networkx.is_forest(network.graph) or not record.graph["routes"]
    axes = _draw_tree(network, lines, places) if fits and in_layers and is_tree else _draw_map(network)
    axes.axis("off")
    figure = axes.get_figure(root=True)
    assert figure
    bar = figure.colorbar(
        _LOAD, cax=axes.inset_axes((0.02, -0.02, 0.3, 0.08 / figure.get_figheight())), location="bottom"
    )
    bar.set_label("Video carried, as a share of the link's rate (%)", size=7.5)
    bar.ax.tick_params(labelsize=7)
    words = {"origin": "origin", "cache": "cache", "other": "router or switch"}
    keys = [
        Line2D([], [], ls="", marker="o", mfc=_FILLS[kind], mec="#444444", label=word) for kind, word in words.items()
    ]
    axes.legend(handles=keys, loc="upper right", bbox_to_anchor=(1, 0), ncols=3, fontsize=7.5)
    return Chart("topology", "Topology", figure)
