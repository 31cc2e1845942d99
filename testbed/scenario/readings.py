"""Reports how the traces of scenarios were understood, so that the user can check it."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

from dashcore.units import format_duration
from testbed.scenario.links import LinkSection
from topologies.rates import RecordedDelay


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
                reading = {"format": trace.format, **trace.reading._asdict()}
                if trace.delay:
                    reading["note"] = f"{trace.reading.note} {_delay_note(trace.delay, link)}".strip()
                files[tuple(reading.items())].append(Path(path).name)
    return [{**dict(reading), "files": list(dict.fromkeys(names))} for reading, names in files.items()]


def _delay_note(delay: RecordedDelay, link: LinkSection) -> str:
    """Says what became of the delay that a trace gives."""
    given = f"{delay.column!r} gives a delay of {format_duration(delay.each_way_s)} each way"
    if link.delay_of_traces_s is not None:
        return f"{given}. The link has that, as it states none."
    if link.states("delay"):
        return f"{given}, which is left out, as the link states its own."
    return f"{given}, which is left out, as the link's traces do not all give the same. Its key delay sets one."
