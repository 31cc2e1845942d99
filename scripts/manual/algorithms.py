"""docs/algorithms.md, from the built-in plug-ins.

The first line of a class's docstring is its row in the overview. Its entry is its file's docstring, the rest of its
own, and its constructor's defaults and docstring.
"""

import inspect
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from cache_node.admission import ADMISSIONS
from cache_node.eviction import EVICTIONS
from cache_node.prefetch import PREFETCHES
from cache_node.response import RESPONSES
from dashcore.plugins.registry import Registry
from origin.steering import STEERINGS
from players.abr import ABRS
from players.feed.preloading import PRELOADERS
from scripts.manual.markdown import anchor, details, docstring, page, summary
from scripts.markdown_table import table

PAGE = "docs/algorithms.md"

_OPENING = """# Built-in algorithms

A [scenario](scenarios.md) chooses each of these by its name, and gives it options in a table such as
`abr_options = { samples = 3 }`. Options are shown here with their defaults. [Concepts](concepts.md) explains what each
kind decides, and the [API reference](api.md) what one of your own can know and do."""


class Kind(NamedTuple):
    """One kind of plug-in, which has a section of the page."""

    heading: str
    registry: Registry[Any]
    opening: str
    """What holds for all of the kind."""


KINDS = (
    Kind(
        "ABRs",
        ABRS,
        """A client's key `abr` names the rule by which its player chooses rungs. All go by the rungs' nominal bitrates.
To abandon a request is to throw a slow download away and choose again, which only those with the option `abandon` do.
The ABR is then simply asked again, and may choose the same rung once more. Sabre, a simulator of ABRs from which three
of ours come, does the same.""",
    ),
    Kind(
        "Prefetch policies",
        PREFETCHES,
        """The key `cache.prefetch` names what a cache fetches before it is asked for. For audio, all but `none`, `nor`
and `feed` fetch the next segment at the same rung. When a viewer gives notice of a move under `smart` or `nor`, the
next cache fetches the segment that the viewer names. Under those two, `deep`, `feed` and `lookahead`, the old cache
fetches only what will be asked for before the move.""",
    ),
    Kind("Admission policies", ADMISSIONS, "The key `cache.admission` names which fetched segments are stored."),
    Kind(
        "Eviction policies",
        EVICTIONS,
        """The key `cache.eviction` names what leaves a full store first. Tests hold `fifo`, `lru`, `lfu`, `sieve`,
`s3fifo` and `gdsf` to the exact counts of misses that libCacheSim 0.3.5 has on a fixed sequence of requests, with a
capacity in bytes and with one in segments. [`belady.csv`](metrics.md#beladycsv) shows how good eviction could be.""",
    ),
    Kind(
        "Response policies",
        RESPONSES,
        """The key `cache.response` names whether a stored segment of another rung answers a request that would be a
miss. Such an answer is a virtual hit.""",
    ),
    Kind(
        "Preloaders",
        PRELOADERS,
        "In a [feed](how-to/play-a-feed.md), the key `preloader` names the rule that chooses which title to load next.",
    ),
    Kind(
        "Steering policies",
        STEERINGS,
        """A client's key `steering` names how the [steering server](how-to/steer-viewers.md) orders its servers. All
three are our own, and put a server that is down last.""",
    ),
)


def options_of(plugin: type) -> list[inspect.Parameter]:
    """Returns the options that a plug-in's constructor takes by name."""
    parameters = inspect.signature(plugin).parameters.values()
    return [each for each in parameters if each.kind is not each.VAR_KEYWORD]


def _with_default(option: inspect.Parameter) -> str:
    """Returns an option as a scenario would state it."""
    if option.default is None:
        return f"`{option.name}` not set"
    return f"`{option.name} = {json.dumps(option.default)}`"


def _scheduling(plugin: Any) -> str:
    """Returns a sentence on how a prefetch policy's picks are fetched, if that is not the usual way."""
    if not getattr(plugin, "demand_first", False):
        return ""
    return (
        "Its picks [take turns](api.md#prefetch), and give way to viewers' own fetches. "
        f"Unless the scenario says otherwise, eviction is `{plugin.eviction}`."
    )


def _names_source(paragraph: str) -> bool:
    """Tells whether a paragraph says where an algorithm comes from, and so goes after those on how it works."""
    return paragraph.startswith(("Source:", "From "))


def _entry(plugin: Any, registry: Registry[Any]) -> Iterator[str]:
    if plugin.__module__ == registry.base.__module__:
        # The file's docstring is about the whole kind.
        yield docstring(plugin)
    else:
        paragraphs = [*docstring(inspect.getmodule(plugin)).split("\n\n"), details(plugin)]
        yield from sorted(paragraphs, key=_names_source)
    yield _scheduling(plugin)
    if options := options_of(plugin):
        defaults = ", ".join(map(_with_default, options))
        meanings = docstring(plugin.__init__).replace("\n\n", "\n")
        yield f"**Options** ({defaults}):\n{meanings}"


def _heading(name: str, kind: Kind) -> str:
    """Returns an entry's heading. A name that several kinds have also says the kind, so that it has its own anchor."""
    uses = Counter(each for other in KINDS for each in other.registry.built_in)
    if uses[name] > 1:
        return f"`{name}` ({kind.registry.what})"
    return f"`{name}`"


def _section(kind: Kind) -> Iterator[str]:
    plugins = {name: kind.registry.find(name) for name in kind.registry.built_in}
    rows = [[f"[`{name}`](#{anchor(_heading(name, kind))})", summary(plugin)] for name, plugin in plugins.items()]
    yield f"## {kind.heading}"
    yield kind.opening
    yield table(["Name", "In short"], rows)
    for name, plugin in plugins.items():
        yield f"### {_heading(name, kind)}"
        yield from _entry(plugin, kind.registry)


def render() -> str:
    paragraphs = [_OPENING]
    for kind in KINDS:
        paragraphs += _section(kind)
    return page("the docstrings of the built-in algorithms", paragraphs)
