"""Says how to take a search's best setting into a study, and on which runs to compare it there."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from testbed.planning.sweeping.file_paths import located
from testbed.planning.sweeping.systems import System
from testbed.scenario.toml_text import toml_value
from testbed.tuning.halves import Half
from testbed.tuning.subject import Subject, Values


def _as_in_file(value: Any, folder: Path) -> Any:
    """Returns a value with a path in the scenario's folder made relative again."""
    if isinstance(value, str):
        return value.removeprefix(f"{folder.absolute()}/")
    return value


def _systems_line(subject: Subject, system: System, values: Values) -> str:
    """Returns the line of `[systems]` that is the system with these values."""
    tuned = {key: located(key, value) for key, value in values.items()}
    # A policy that takes another's place does not get that one's options.
    replaced = [key for key, value in tuned.items() if value != subject.untuned_value(key)]
    kept = {
        key: value
        for key, value in system.keys.items()
        if key not in tuned and key.partition("_options")[0] not in replaced
    }
    keys = {key: _as_in_file(value, subject.folder) for key, value in (kept | tuned).items()}
    return f"{toml_value(f'{system.name} tuned')} = {toml_value(keys)}"


def _flags(values: Values) -> Iterator[str]:
    for key, value in values.items():
        is_word = isinstance(value, str) and "," not in value
        yield "--set " + shlex.quote(f"{key}={value if is_word else toml_value(value)}")


def how_to_use(subject: Subject, values: Values, tuning: Half) -> Iterator[str]:
    """Yields the lines that give the setting as it can be pasted, and warn against the runs that it was tuned on."""
    if subject.system:
        yield "To use the setting, add this line to the scenario's [systems]:"
        yield f"  {_systems_line(subject, subject.system, values)}"
    else:
        yield "To use the setting, add this to 'testbed run':"
        yield f"  {' '.join(_flags(values))}"
    seeds = ", ".join(map(str, tuning.as_json()["seeds"]))
    fresh = f"with a --seed other than {seeds}"
    if tuning.traces:
        fresh += ", and only on new traces or the held-out ones, which best.json lists"
    yield f"It looks too good on the runs that it was tuned on. Compare it with other systems {fresh}."
