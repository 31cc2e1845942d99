"""Prints docs/api.md, from the docstrings of all that is public. `make api` runs it."""

import re
from collections.abc import Iterator

from pdoc import doc

PUBLIC = {
    "Running and results": {
        "testbed": "run load_results InputError RunError",
        "testbed.analysis.results": "Results",
        "testbed.analysis.own_metrics": "Viewing",
    },
    "Prefetch policies": {"cache_node.prefetch": "Prefetch Pick Session Visit"},
    "Other policies of the cache": {
        "cache_node.eviction": "Eviction Item",
        "cache_node.response": "Response",
        "cache_node.admission": "Admission",
    },
    "ABRs": {"players.abr": "Abr Situation Live Download Progress average_bps harmonic_mean_bps highest_rung"},
    "Learning": {
        "testbed.gym": "DashEnv Arrival linear_qoe",
        "dashcore.learnt": "Learnt",
        "cache_node.prefetch.learnt": "LearntPrefetch",
        "cache_node.response.learnt": "LearntResponse",
        "players.abr.learnt": "LearntAbr",
    },
}
OPENING = """# API reference

This page is built from the docstrings by `make api`. What it does not list is internal, and may change.
[Write a policy or an ABR](plugins.md) and [Work from Python](python.md) show how the parts go together. Every plug-in
also has `self.random`, a `random.Random` that is seeded from the run."""


def signature(function: doc.Function) -> str:
    parameters = [
        each.replace(annotation=each.empty) for each in function.signature.parameters.values() if each.name != "self"
    ]
    text = str(function.signature.replace(parameters=parameters, return_annotation=function.signature.empty))
    return re.sub(r"<function (\w+)[^>]*>", r"\1", text)


def members(found: doc.Class) -> Iterator[str]:
    """Its own that have a docstring."""
    for each in found.own_members:
        if each.docstring and not each.name.startswith("_") and not each.docstring.startswith(("Internal", "Alias")):
            called = signature(each) if isinstance(each, doc.Function) else ""
            yield f"| `{each.name}{called}` | {' '.join(each.docstring.split()).replace('|', '&#124;')} |"


def entry(module: str, name: str) -> Iterator[str]:
    found = doc.Module.from_name(module).members[name]
    yield f"### `{name}`"
    called = f"\n\n{name}{signature(found)}" if isinstance(found, doc.Function) else ""
    if name == "DashEnv":
        called = f"\n\n{name}{signature(found.members['__init__'])}"
    yield f"```text\nfrom {module} import {name}{called}\n```"
    yield found.docstring
    if isinstance(found, doc.Class) and (rows := list(members(found))):
        yield "\n".join(["| Member | Meaning |", "|---|---|", *rows])


def page() -> str:
    parts = [OPENING]
    for heading, modules in PUBLIC.items():
        parts.append(f"## {heading}")
        parts += [part for module, names in modules.items() for name in names.split() for part in entry(module, name)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
