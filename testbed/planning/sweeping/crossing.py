"""Crosses named systems with the combinations of a sweep.

A plug-in that cannot be loaded or made fails only the systems that have it. Whatever is still wrong with a system once
its plug-ins are taken out is a mistake in the scenario, and is refused.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.errors import InputError
from dashcore.plugins import loading
from dashcore.text import naming
from testbed.planning.sweeping import policies
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.file_paths import located, shown
from testbed.planning.sweeping.files import validate
from testbed.planning.sweeping.runs import Failure, Point
from testbed.planning.sweeping.systems import System
from testbed.scenario.toml_tables import Document


class _Variant(NamedTuple):
    """The scenario as one system has it, in one combination of the sweep."""

    document: Document
    passed_over: dict[str, Any]
    """The swept options that its policies do not take."""


def crossed(
    document: Document, systems: Sequence[System], combinations: Sequence[dict[str, Any]], folder: Path
) -> list[Point]:
    """Returns for each combination in turn a point of each system."""
    points: dict[str, Point] = {}
    for swept in combinations:
        variants = []
        for system in systems:
            with naming(f"the system {system.name!r}"):
                variants.append(_variant(document, system.keys, swept, folder))
        _check_options_are_taken(variants)
        common = _checked(_variant(document, {}, _without_options(swept), folder).document, swept, folder)

        group = []
        for system, variant in zip(systems, variants, strict=True):
            with naming(f"the system {system.name!r}"):
                point = _checked(variant.document, swept | {SYSTEM: system.name}, folder)
            point = replace(point, system=system, common=common)
            identity = repr((system.name, point.digest, variant.passed_over, point.failure and swept))
            if identity in points:
                raise InputError(f"the sweep has the same run twice: {points[identity].swept} and {point.swept}")
            points[identity] = point
            group.append(point)
        _check_one_can_run(group)
    return list(points.values())


def _without_options(swept: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in swept.items() if not policies.is_option(key)}


def _variant(document: Document, keys: dict[str, Any], swept: dict[str, Any], folder: Path) -> _Variant:
    variant = _Variant(copy.deepcopy(document), passed_over={})
    chosen = {key: located(key, value) for key, value in _without_options(swept).items()}
    policies.assign_system(variant.document, chosen | keys, folder)
    for key, value in swept.items():
        with naming(key):
            if policies.is_option(key) and not policies.assign_option(variant.document, key, value, folder):
                variant.passed_over[key] = value
    return variant


def _check_options_are_taken(variants: Sequence[_Variant]) -> None:
    for key in variants[0].passed_over:
        if all(key in variant.passed_over for variant in variants):
            raise InputError(f"{key}: no system has a policy that takes this option")


def _checked(document: Document, swept: dict[str, Any], folder: Path) -> Point:
    """Returns the point of a scenario. If only its plug-ins are at fault, that is a point whose runs fail."""
    try:
        with loading.exit_as_error():
            return Point(validate(document, folder), shown(swept))
    except Exception as error:
        plugins = policies.take_out_plugins(document)
        if not plugins:
            raise
        reason = str(error) if isinstance(error, InputError) else loading.explain(error)
    return Point(validate(document, folder), shown(swept), failure=Failure(reason, plugins))


def _check_one_can_run(points: Sequence[Point]) -> None:
    failures = {point.swept[SYSTEM]: point.failure.reason for point in points if point.failure}
    if len(failures) == len(points):
        listed = "".join(f"\n  {name}: {reason}" for name, reason in failures.items())
        raise InputError(f"no system can run:{listed}")
