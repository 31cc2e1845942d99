"""The `[topology]` table. Which of its keys are read depends on its `kind`: see `testbed.planning.kinds`.

A number in a [network file](how-to/load-a-network-file.md) needs a unit, from the file or from `file_units`. Without
one it is refused, except in these cases.

| A bare number in | Is read as |
|---|---|
| `max_queue_size` | Packets, as in Mininet |
| `loss`, beside Mininet's `bw` or `max_queue_size` | A percentage |
| `packet_loss`, beside Shadow's `latency` | A fraction |
| Any other loss that reaches 1 on some link | A percentage |
| A `queue` or `queue_size` that is too small to be two packets' bytes on any link | Packets |
| `dist` | Kilometres |
"""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from dashcore.errors import InputError
from testbed.scenario.cache import CacheSection
from testbed.scenario.links import KEYS_WITHOUT_RATE, LinkSection, NamedLinkSection
from testbed.scenario.programs import ProgramSection
from testbed.scenario.values import FilePath, Name, Options, Section

_DEFAULT_LINK = LinkSection.model_validate({"rate": "10Mbit"})
_FAST_LINK = LinkSection.model_validate({"rate": "1Gbit"})

CongestionControl = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,14}$")]
"""The name of one of Linux's algorithms, such as bbr."""


class NodeSection(ProgramSection):
    """An entry of `topology.nodes` is one machine of a graph. A graph needs an origin, and every node forwards
    packets."""

    name: Name
    """What other keys and the results call the node. In file names and at Mininet's prompt, `New York` becomes
    `New_York`."""
    role: str | None = None
    """What runs on the node: an `"origin"` has every title, a `"cache"` follows `[cache]`, an `"edge"` pools its store
    with a [group](#edges), a `"command"` is [your program](#programs), and a `"router"` only forwards packets.
    `"nginx"`, `"varnish"` and `"trafficserver"` are [other people's caches](#other-peoples-caches). A `"steering"` node
    hosts the steering server, which otherwise gets a node of its own beside the first origin. Left out, it is
    `"command"` with a `command`, `"cache"` with a `cache` table, and otherwise `topology.role`."""
    cache: CacheSection | None = None
    """Keys that overrule those of `[cache]` for this node. If it names another policy, the options that `[cache]` has
    for the former one are dropped. With `kind = "none"` the node's cache is switched off, and requests pass it by."""
    parent: Name | list[Name] | None = None
    """The cache or origin that the node asks for what it lacks. The role `"cache"` also takes a list in order of
    preference, and [fails over](how-to/crash-a-server.md) along it. Left out, it is the next server on its way to the
    nearest origin."""
    role_options: Options = {}
    """An edge takes `group`, a name: edges with the same one form a group, and so do all that have none. A steering
    node takes `poll`, the time between its polls of the caches, which is otherwise 2 s."""
    serves: Literal["proxy", "origin"] | None = None
    """Whether the node's `command` takes a cache's place or an origin's. An origin finds the titles as plain files in
    `{dir}`. Without this key the node gets no requests."""
    congestion_control: CongestionControl | None = None
    """The congestion control of what the node's programs send, and not of what it forwards. DCTCP needs both ends, so
    only the topology or a flow can choose it. Left out, it is the topology's, or for an origin that of `[origin]`."""

    @field_validator("parent", mode="before")
    @classmethod
    def _names_some(cls, parent: Any) -> Any:
        names = parent if isinstance(parent, list) else [parent]
        if parent is not None and not (names and all(isinstance(name, str) and name for name in names)):
            raise InputError('give a node\'s name in quotes, or a list of them, like ["shield", "origin"]')
        return parent


class TopologySection(Section):
    """The table `[topology]` describes the network. See [describing a network](how-to/describe-a-network.md)."""

    kind: str = "lan"
    """The network's shape, as [listed below](#kinds-of-topology)."""
    access: LinkSection = _DEFAULT_LINK
    """Each viewer's own link. It keeps the default rate unless it has a `rate`, `trace`, `traces` or `markov`."""
    backhaul: LinkSection = _DEFAULT_LINK
    """The link to the origin, from the cache or from an edge group's aggregator. It keeps its default rate in the same
    way."""
    lan: LinkSection | None = None
    """The link from the cache, or from each edge, to the viewers' switch. It has no limit unless it states a rate. If
    it has no rate but a key that needs one, such as `queue` or `outages`, it gets 1 Gbit/s."""
    uplink: LinkSection = _FAST_LINK
    """In an edge group: each edge's link to the group's network."""
    aggregation: LinkSection = _FAST_LINK
    """In an edge group: the aggregator's link to the group's network."""
    congestion_control: CongestionControl = "cubic"
    """The congestion control of every TCP sender that names none of its own. The simulator has only `cubic`, the
    virtual clock also has `reno`, `bbr` and `dctcp`, and the real clock has those of your kernel."""
    noise: bool = True
    """Whether each seed brings [a small noise in timing](fidelity.md) to real packets. Without it, TCP can fall into
    step with a queue in the same way in every repeat."""
    nodes: list[NodeSection] = []
    """In a graph: the machines. An entry that names a node of `file` gives that node its keys."""
    links: list[NamedLinkSection] = []
    """In a graph: the links. An entry with the ends of a link of `file` changes that link."""
    link: LinkSection = LinkSection()
    """In a graph: what a link has where neither its entry nor `file` says. Left out, it is 1 Gbit/s with no delay, or
    for a link of `file` the median delay of the others."""
    role: str = "router"
    """In a graph: the role of the nodes that state none."""
    routing: Literal["delay", "hops"] = "delay"
    """In a graph: whether packets take the path with the least delay or with the fewest links. Of equal paths they take
    the one with fewer links, and then the one that avoids the link listed last. The way from a backup server goes round
    the other servers of its list where it can. Paths do not change during a run, even in an outage."""
    file: FilePath | None = None
    """In a graph: a GraphML or GML file of nodes and links. See
    [loading a network file](how-to/load-a-network-file.md)."""
    file_units: str | None = None
    """The units of the numbers in `file` that state none, such as `"ms,Mbit"`. It may also hold `%` or `fraction` for
    losses, `packets` or `bytes` for queues, and `km` for lengths."""

    @property
    def usual_link(self) -> LinkSection:
        """What a link of a graph is like if it states nothing."""
        return self.link.over(_FAST_LINK)

    @field_validator("access", "backhaul")
    @classmethod
    def _with_rate(cls, link: LinkSection) -> LinkSection:
        return link.over(_DEFAULT_LINK)

    @field_validator("lan")
    @classmethod
    def _with_rate_if_needed(cls, link: LinkSection | None) -> LinkSection | None:
        if link is None:
            return None
        needs_rate = any(getattr(link, key) for key in LinkSection.model_fields if key not in KEYS_WITHOUT_RATE)
        return link.over(_FAST_LINK) if needs_rate else link

    @field_validator("uplink", "aggregation")
    @classmethod
    def _with_fast_rate(cls, link: LinkSection) -> LinkSection:
        return link.over(_FAST_LINK)
