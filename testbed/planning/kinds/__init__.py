"""Topology kinds: one a file. Each turns a scenario's keys into nodes and links. Nothing later asks which it was."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from random import Random
from typing import ClassVar

from dashcore.errors import InputError
from dashcore.plugins.registry import Registry
from dashcore.text import naming
from testbed.roles import ROLES
from testbed.roles.program import Program, ProgramRole
from testbed.scenario.cache import CacheSection
from testbed.scenario.clients import ClientSection
from testbed.scenario.layout import Attachment, Layout, Node
from testbed.scenario.programs import ProgramSection
from testbed.scenario.schema import Scenario


class TopologyKind(ABC):
    """A way to describe a network. Its methods raise InputError for a scenario that does not fit it.

    `layout` returns its nodes and links. If those have no switches, then routing and the clients' `at` and `server`
    work as in any graph. Its docstring describes it to users, in docs/scenarios.md.
    """

    keys: ClassVar[Sequence[str]] = ()
    """The scenario's keys that this kind reads and some others do not. Those others refuse them."""
    lacks_links: ClassVar[Mapping[str, str]] = {}
    """The links of `[topology]` that it ignores, each with a kind that has it."""
    reads_cache_kind: ClassVar[bool] = True
    """Whether it has a place for a cache."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def layout(self) -> Layout:
        """Returns the network's nodes and links."""

    def attach(self, client: ClientSection, number: int, random: Random) -> Attachment | None:
        """Attaches the viewer with this number. A routed layout may return None, to leave it to `at` and `server`."""
        return None


def cache_kinds() -> Iterator[tuple[str, str]]:
    """Yields each value that `cache.kind` can have, and its role. A role is loaded only when it is reached."""
    for role in ROLES.built_in:
        kind = getattr(ROLES.find(role), "cache_kind", None)
        if kind:
            yield kind, role


def role_of_cache_kind(wanted: str) -> str:
    """Returns the name of the role that runs this kind of cache."""
    known = []
    for kind, role in cache_kinds():
        if kind == wanted:
            return role
        known.append(repr(kind))
    raise InputError(f"must be {', '.join(known[:-1])} or {known[-1]}, not {repr(wanted)[:60]}")


def check_cache_kind(cache: CacheSection, key: str) -> None:
    """Refuses a kind that no role has, and what only our own cache can do. `key` is that of the table."""
    with naming(f"{key}.kind"):
        role_of_cache_kind(cache.kind)
    if cache.kind not in ("testbed", "none") and (cache.preload or cache.admission != "all"):
        raise InputError(f'{key}: {cache.kind} takes no preload and no admission policy; use kind = "testbed"')


def cache_node(name: str, cache: CacheSection, parent: str | Sequence[str] | None = None) -> Node:
    """Returns a node with the role that the table's `kind` asks for."""
    with naming("cache"):
        return with_program(Node(name, role_of_cache_kind(cache.kind), cache, parent), cache)


def with_program(node: Node, section: ProgramSection) -> Node:
    """Gives a node the program's keys of a table, if its role runs someone else's program."""
    role = ROLES.find(node.role)
    if not issubclass(role, ProgramRole):
        return node
    role.check_program(Program.of(section))
    return node._replace(program=section)


KINDS: Registry[TopologyKind] = Registry(
    "topology kind",
    TopologyKind,
    {
        "lan": "testbed.planning.kinds.lan:Lan",
        "direct": "testbed.planning.kinds.direct:Direct",
        "edge-group": "testbed.planning.kinds.edge_group:EdgeGroup",
        "graph": "testbed.planning.kinds.graph:Graph",
    },
)
