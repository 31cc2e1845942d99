"""How a scenario's traces were understood, for whoever is to check that."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from testbed.scenario.schema import Scenario


def readings(scenarios: Iterable[Scenario]) -> list[dict[str, Any]]:
    """One for each way of reading, with the files that were read so."""
    files: defaultdict[tuple[tuple[str, str], ...], dict[str, None]] = defaultdict(dict)
    for scenario in scenarios:
        shared = [cable.section for cable in scenario.plan.layout.cables]
        for link in [*shared, *map(scenario.access_of, scenario.clients)]:
            for path in link.trace_files:
                trace = link.read(path)
                files[("format", trace.format), *trace.reading._asdict().items()][Path(path).name] = None
    return [{**dict(reading), "files": list(names)} for reading, names in files.items()]
