"""docs/api.md, from the docstrings of all that is public."""

import re
from collections.abc import Iterator
from typing import Any

from pdoc import doc

from dashcore.plugins.seeding import Seeded
from scripts.manual.markdown import page, prose
from scripts.markdown_table import table

PAGE = "docs/api.md"

PUBLIC = {
    "Running and results": {
        "testbed": "run load_results InputError RunError",
        "testbed.analysis.results": "Results",
        "testbed.analysis.own_metrics": "Viewing",
    },
    "Prefetch policies": {"cache_node.prefetch": "Prefetch Pick Session Visit Upcoming"},
    "Other policies of the cache": {
        "cache_node.eviction": "Eviction Item",
        "cache_node.response": "Response",
        "cache_node.admission": "Admission",
    },
    "ABRs": {"players.abr": "Abr Situation Live Download Progress average_bps harmonic_mean_bps highest_rung"},
    "Preloaders": {"players.feed.preloading": "Preloader Feed QueuedTitle"},
    "Steering policies": {"origin.steering": "Steering Report Server Priority"},
    "Learning": {
        "testbed.gym": "DashEnv Arrival linear_qoe",
        "dashcore.learnt": "Learnt",
        "cache_node.prefetch.learnt": "LearntPrefetch",
        "cache_node.response.learnt": "LearntResponse",
        "players.abr.learnt": "LearntAbr",
    },
}
"""By heading and module, the public names."""
OPENING = """# API reference

This page lists what your plug-ins and Python programs may use. What it does not list is internal, and may change.
To see how the parts go together, [write a prefetcher](how-to/write-a-prefetcher.md) or
[work from Python](how-to/use-python.md).

## Plug-ins

A plug-in is a subclass of one of the base classes below: `Prefetch`, `Eviction`, `Response`, `Admission`, `Abr`,
`Preloader` or `Steering`. It runs unchanged on every backend. [`testbed new`](commands.md#testbed-new) writes one to
start from.

- Name it as `file.py:Class` or `package.module:Class`, wherever a built-in name could stand. Its table of options,
  such as `prefetch_options`, becomes the arguments of its constructor. In a sweep of policies, each gets the same
  table. To give them different options, name each as a [system](scenarios.md#systems).
- Times are in seconds of scenario time, rates in bit/s and sizes in bytes. Segments and rungs are counted from 0.
- For chance, use `self.random`, a `random.Random` that is seeded from the run.
- Your file is loaded anew for each run, so nothing carries over from one run to the next. That is not so for a
  `package.module:Class`, or for a class that `testbed.run` is given with `debug=True`. Those must keep no state in
  the class or in a global variable.
- On Mininet's real clock the time that your code takes counts, multiplied by the speed."""


def signature(function: doc.Function) -> str:
    """Returns the parameters in brackets, without `self` and without types."""
    typed = function.signature
    parameters = [each.replace(annotation=each.empty) for each in typed.parameters.values() if each.name != "self"]
    text = str(typed.replace(parameters=parameters, return_annotation=typed.empty))
    # A default that is a function is shown by its name, without its address.
    return re.sub(r"<function (\w+)[^>]*>", r"\1", text)


def is_public(member: doc.Doc[Any]) -> bool:
    if member.name.startswith("_") or not member.docstring:
        return False
    # "Alias for field number N" is the docstring of a NamedTuple's field that has none of its own.
    return not member.docstring.startswith(("Internal", "Alias"))


def is_setting(member: doc.Variable, owner: doc.Class) -> bool:
    """Tells whether a member is a plain value on a plug-in's base class, which a subclass may change."""
    return issubclass(owner.obj, Seeded) and isinstance(member.default_value, str | float | int | None)


def member_row(member: doc.Doc[Any], owner: doc.Class) -> list[str]:
    """Returns a member's name, with its parameters or with a setting's default, and what it means."""
    use = member.name
    if isinstance(member, doc.Function):
        # pdoc breaks a long signature into lines.
        use += re.sub(r"\n\s*", "", signature(member).replace(",\n", ", \n"))
    elif isinstance(member, doc.Variable) and is_setting(member, owner):
        use += f" = {member.default_value!r}"
    return [f"`{use}`", prose(member.docstring)]


def members_of(found: doc.Class) -> list[doc.Doc[Any]]:
    """Returns a class's own members. `Results` has its data frames from an internal base, so those count as its own."""
    if found.name == "Results":
        return list(found.members.values())
    return found.own_members


def entry(module: str, name: str) -> Iterator[str]:
    """Yields the paragraphs for one name: its heading, its use, its docstring, and a table of a class's own members."""
    found = doc.Module.from_name(module).members[name]
    yield f"### `{name}`"
    use = f"from {module} import {name}"
    called = found
    # DashEnv is the one class that users make themselves.
    if isinstance(found, doc.Class) and name == "DashEnv":
        called = found.members["__init__"]
    if isinstance(called, doc.Function):
        use += f"\n\n{name}{signature(called)}"
    yield f"```text\n{use}\n```"
    yield prose(found.docstring)
    if isinstance(found, doc.Class):
        rows = [member_row(member, found) for member in members_of(found) if is_public(member)]
        if rows:
            yield table(["Member", "Meaning"], rows)


def render() -> str:
    paragraphs = [OPENING]
    for heading, modules in PUBLIC.items():
        paragraphs.append(f"## {heading}")
        for module, names in modules.items():
            for name in names.split():
                paragraphs += entry(module, name)
    return page("the docstrings of the names in scripts/manual/api.py", paragraphs)
