"""Describes a scenario, with its defaults filled in and with what its first run would assume, or an inventory."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from testbed.backends.ssh.inventory import read_inventory
from testbed.inspection.applying import applying_keys
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.unused import notes_on_unused
from testbed.planning.sweeping.files import find_scenario, read_document, validate
from testbed.planning.sweeping.runs import Point, runs_of
from testbed.planning.sweeping.sweep import load_points
from testbed.scenario.readings import readings


def describe_scenario(name: str) -> dict[str, Any]:
    """Describes a TOML file, or the built-in scenario of that name."""
    path = find_scenario(name)
    if "hosts" in read_document(path):
        return {"kind": "inventory", **read_inventory(path).model_dump()}
    points = load_points(path)
    description = {"kind": "scenario", **_without_sweep(path, points)}

    runs = runs_of(points)
    first = points[0].scenario
    if first.traffic:
        description["assumed_delays_s"] = deploy(runs[0]).assumed_delays_s
    if first.plan.routed:
        # The viewers' access links come after the stated ones, and are left out.
        outline = deploy(runs[0]).topology.outline()[: len(first.plan.layout.links)]
        description["network"] = {link: f"from {upper} to {lower}: {label}" for upper, lower, link, label in outline}
        description["upstreams"] = first.plan.upstream
        description["notes"] = list(first.plan.layout.notes)
    for client in first.clients:
        if client.replay and client.replay.notes:
            description["notes"] = [*description.get("notes", ()), *client.replay.notes]
    unused = notes_on_unused(first, swept=points[0].swept)
    if unused:
        description["notes"] = list(dict.fromkeys([*description.get("notes", ()), *unused]))
    trace_readings = readings(point.scenario for point in points)
    if trace_readings:
        description["trace_readings"] = trace_readings
    if points[0].system:
        description["systems"] = {point.system.name: point.system.keys for point in points if point.system}
    description["sweep"] = _swept_values(points)
    description["runs"] = len(runs)
    errors = [
        f"the system {each.system.name!r} cannot run: {each.failure.reason}"
        for each in points
        if each.system and each.failure
    ]
    if errors:
        description["errors"] = list(dict.fromkeys(errors))
    return description


def _without_sweep(path: Path, points: Sequence[Point]) -> dict[str, Any]:
    """Returns the keys that apply, as they stand without the sweep and the systems."""
    document = {key: value for key, value in read_document(path).items() if key not in ("sweep", "systems")}
    try:
        scenario = validate(document, path.parent)
    except InputError:
        scenario = points[0].scenario  # The file is whole only with its sweep, as when it names a folder of traces.
    return applying_keys(scenario, [point.scenario for point in points])


def _swept_values(points: Sequence[Point]) -> dict[str, list[Any]]:
    """Returns the distinct values of each swept key."""
    swept = {}
    for key in points[0].swept:
        # A value may be a list or a table, which a set could not hold.
        by_text = {repr(point.swept[key]): point.swept[key] for point in points}
        swept[key] = list(by_text.values())
    return swept
