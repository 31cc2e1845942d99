"""Makes docs/scenarios.md, the reference of every key of scenarios, studies and inventories.

A table's introduction is its class's docstring, and a key's meaning is its own. A topic that is no table is a module's
docstring, without its first paragraph. To add a table, add it to `_PARTS`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pdoc.doc_ast import walk_tree

from dashcore.units import format_rate, format_size
from origin.titles.rung_tables import MAX_TABLE_BYTES
from origin.titles.title import MAX_FILES
from scripts.manual.key_rows import as_typed, owner_of, row_of
from scripts.manual.markdown import anchor, details, docstring, page
from scripts.markdown_table import table
from testbed.backends.mininet import addresses, budget
from testbed.backends.ssh import inventory
from testbed.planning import paths
from testbed.planning.deploying import idle_keys
from testbed.planning.kinds import KINDS
from testbed.planning.sweeping import runs, sweep, systems
from testbed.roles import replay
from testbed.scenario import behaviour, cache, clients, links, moves, schema, study_file, topology, values, watch
from testbed.scenario.catalogue import Catalogue
from testbed.scenario.edges import EdgesSection
from testbed.scenario.events import EventSection
from testbed.scenario.feed import FeedSection
from testbed.scenario.preloading import PreloadSection
from testbed.scenario.programs import ProgramSection
from testbed.scenario.request_log.rows import MAX_REQUESTS
from testbed.scenario.session_log import MAX_SESSIONS
from testbed.scenario.session_log.first_views import MAX_VIEWS
from testbed.scenario.toml_tables import MAX_SCENARIO_BYTES
from testbed.scenario.traffic import TrafficSection
from testbed.scenario.values import Section
from testbed.scenario.videos import DescribedVideo
from topologies import networks, traces
from topologies.links import MAX_QUEUE_BYTES
from topologies.traces.link_columns import MAX_DELAY_S

PAGE = "docs/scenarios.md"
_OPENING = """# Scenario keys

This page lists every key of scenarios, studies and inventories, in the [words of this project](concepts.md). A key is
optional unless its default says "required". Where the default is empty, the key is off or empty until you write it."""
_UNITS = {
    "a rate": "Rate",
    "a time": "Time",
    "a size": "Size",
    "a share": "Share",
    "a path": "FilePath",
    "an algorithm": "Plugin",
    "options": "Options",
}
"""By what the page calls it, the name of each kind of value in `testbed.scenario.values`."""


def _units() -> str:
    docstrings = walk_tree(values).var_docstrings
    rows = [(words, docstrings[name]) for words, name in _UNITS.items()]
    return f"{details(values)}\n\n{table(['Value', 'How it is written'], rows)}"


def _kinds() -> str:
    rows = [(as_typed(kind), docstring(KINDS.find(kind))) for kind in KINDS.built_in]
    return table(["Kind", "Network"], rows)


def _limits() -> str:
    real_replay = (
        f"{replay.MAX_REAL_REQUESTS:,} requests, {format_size(replay.MAX_REAL_BYTES)} "
        f"and {replay.MAX_REAL_SPAN_S // 3600} hours"
    )
    limits = {
        "A scenario's file": format_size(MAX_SCENARIO_BYTES),
        "Runs in a sweep or a study": f"{runs.MAX_RUNS:,}",
        "Viewers in a run": f"{clients.MAX_CLIENTS:,}, and on Mininet {budget.MAX_CLIENTS:,}",
        "Nodes in a graph, without viewers": f"{paths.MAX_NODES:,}, and on Mininet {addresses.MAX_ROUTERS:,}",
        "Links in a graph": f"{paths.MAX_LINKS:,}",
        "Any time": f"{values.MAX_TIME_S // 86_400} days",
        "Any rate": f"{format_rate(values.MIN_RATE_BPS)} to {format_rate(values.MAX_RATE_BPS)}",
        "A link's delay and jitter together": f"{MAX_DELAY_S} s",
        "A link's queue": format_size(MAX_QUEUE_BYTES),
        "A viewer's seeks": f"{behaviour.MAX_SEEKS:,}",
        "A viewer's moves": f"{moves.MAX_MOVES:,}",
        "Segments of a title of filler bytes, over all rungs": f"{MAX_FILES:,}",
        "A table of segment sizes": format_size(MAX_TABLE_BYTES),
        "A trace": f"{format_size(traces.MAX_TRACE_BYTES)} and {traces.MAX_ROWS:,} rows",
        "A network file": format_size(networks.MAX_BYTES),
        "A log in `sessions`": f"{MAX_SESSIONS:,} rows",
        "Views taken from a feed's log": f"{MAX_VIEWS:,}",
        "A log in `requests`": f"{MAX_REQUESTS:,} requests, and on real packets {real_replay}",
    }
    opening = "These limits hold beside the bounds that stand with each key."
    return f"{opening}\n\n{table(['What', 'Limit'], limits.items())}"


class Part(NamedTuple):
    """A heading of the page, and what stands under it: one of the schema's tables, or a text."""

    heading: str
    content: type[Section] | str
    called: str = "a table"
    """What the keys that take this table call it."""

    @property
    def title(self) -> str:
        return self.heading.lstrip("# ")

    def link(self, words: str) -> str:
        return f"[{words}](#{anchor(self.title)})"


_PARTS = [
    Part("## Units", _units()),
    Part("## Top level", schema.Scenario),
    Part("## Video", DescribedVideo),
    Part("## Topology", topology.TopologySection),
    Part("### Kinds of topology", _kinds()),
    Part("### Numbers in a network file", details(topology)),
    Part("## Links", links.LinkSection, "a link"),
    Part("### Queues", details(links)),
    Part("### Changes of rate", links.Change, "a change"),
    Part("### Outages", links.Outage, "an outage"),
    Part("### Markov chains", links.MarkovSection, "a chain"),
    Part("### Links of a graph", links.NamedLinkSection, "a link"),
    Part("## Nodes", topology.NodeSection, "a node"),
    Part("### Programs", ProgramSection),
    Part("## Cache", cache.CacheSection),
    Part("### Preloading", PreloadSection),
    Part("### Other people's caches", details(cache)),
    Part("## Clients", clients.ClientSection),
    Part("### Distributions", behaviour.Spread, "a distribution"),
    Part("### Retention curves", watch.Retention, "a curve"),
    Part("### Listed seeks", behaviour.Seek, "a seek"),
    Part("### Random seeks", behaviour.DrawnSeeks, "random seeks"),
    Part("### Feeds", FeedSection),
    Part("### Viewing logs", watch.LoggedWatch, "a log"),
    Part("### Moves", moves.MoveSection),
    Part("### Listed moves", moves.ListedMove, "a move"),
    Part("### Random moves", moves.DrawnMoves, "random moves"),
    Part("## Catalogue", Catalogue),
    Part("## Traffic", TrafficSection),
    Part("## Events", EventSection),
    Part("## Edges", EdgesSection),
    Part("## Origin", schema.OriginSection),
    Part("## QoE", schema.QoeSection),
    Part("## Sweeps", details(sweep)),
    Part("## Systems", details(systems)),
    Part("## Keys that would do nothing", details(idle_keys)),
    Part("## Studies", study_file.StudyFile),
    Part("### Parts", study_file.StudyPart, "a part"),
    Part("## Inventories", inventory.Inventory),
    Part("### Hosts", inventory.Host, "a host"),
    Part("### Addresses", inventory.Port),
    Part("## Limits", _limits()),
]
PART_OF_TABLE = {part.content: part for part in _PARTS if not isinstance(part.content, str)}


def _contents() -> str:
    """Returns a list with a line for each main heading, which also has the headings below that."""
    lines: list[list[str]] = []
    for part in _PARTS:
        if part.heading.startswith("## "):
            lines.append([f"**{part.link(part.title)}**"])
        else:
            lines[-1].append(part.link(part.title))
    return "\n".join(f"- {' · '.join(line)}" for line in lines)


def _paragraphs_of(section: type[Section]) -> Iterator[str]:
    """Yields a table's introduction and its own keys. Those that it inherits stand under their own heading."""
    yield docstring(section)
    links_to_tables = {each: part.link(part.called) for each, part in PART_OF_TABLE.items()}
    own_keys = [key for key in section.model_fields if owner_of(section, key) is section]
    yield table(["Key", "Takes", "Default", "Meaning"], [row_of(section, key, links_to_tables) for key in own_keys])
    for base in section.__bases__:
        if base is not Section:
            part = PART_OF_TABLE[base]
            yield f"It also takes the keys of {part.link(part.title.lower())}."


def render() -> str:
    """Returns the page's text."""
    paragraphs = [_OPENING, _contents(), details(schema)]
    for part in _PARTS:
        paragraphs.append(part.heading)
        if isinstance(part.content, str):
            paragraphs.append(part.content)
        else:
            paragraphs += _paragraphs_of(part.content)
    return page("the docstrings in testbed/scenario/", paragraphs)
