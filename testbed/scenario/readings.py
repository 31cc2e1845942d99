"""Reports how the traces of scenarios were understood, so that the user can check it."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

from testbed.scenario.links import LinkSection


class HasLinks(Protocol):
    """A scenario whose network has been laid out."""

    def all_links(self) -> list[LinkSection]: ...


def readings(scenarios: Iterable[HasLinks]) -> list[dict[str, Any]]:
    """Returns an entry for each way of reading a trace, with the names of the files that were read in that way."""
    files: defaultdict[tuple[tuple[str, str], ...], list[str]] = defaultdict(list)
    for scenario in scenarios:
        for link in scenario.all_links():
            for path in link.trace_files:
                trace = link.read(path)
                reading = (("format", trace.format), *trace.reading._asdict().items())
                files[reading].append(Path(path).name)
    return [{**dict(reading), "files": list(dict.fromkeys(names))} for reading, names in files.items()]
