"""The command that made a result folder, taken apart so that it can be given again."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from dashcore.errors import InputError
from testbed.folder.ownership import CALL
from testbed.folder.result_folder import ResultFolder
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.files import find_scenario, read_document
from testbed.planning.sweeping.sweep import Sweep, expand, flatten
from testbed.planning.sweeping.systems import System, clashing_key
from testbed.scenario.toml_tables import lower_keys
from testbed.scenario.toml_text import toml_value
from testbed.study import Study, paper_study, scenario_study


@dataclass(frozen=True)
class Command:
    """A `testbed run` or a `testbed reproduce`."""

    verb: str
    source: str
    """The scenario or the study: a file, or a built-in name."""
    flags: list[tuple[str, str]] = field(default_factory=list)
    """Each flag with its value, in the order in which they were given."""
    document: dict[str, Any] | None = None
    """For runs from Python: the scenario, where no file holds it in this form. Its paths start beside `source`."""
    unpacked_metrics: list[str] = field(default_factory=list)
    """For runs from Python: the metrics that were given as functions, which no command can name."""

    @property
    def words(self) -> list[str]:
        return ["testbed", self.verb, self.source, *(word for flag in self.flags for word in flag)]

    def values_of(self, flag: str) -> list[str]:
        return [value for name, value in self.flags if name == flag]

    def value_of(self, flag: str) -> str | None:
        return next(iter(self.values_of(flag)), None)

    def without(self, flag: str) -> Self:
        return replace(self, flags=[(name, value) for name, value in self.flags if name != flag])

    def with_flag(self, flag: str, value: str) -> Self:
        return replace(self, flags=[*self.without(flag).flags, (flag, value)])

    def study(self) -> Study:
        """Makes the study as the command would, from the current folder."""
        sweep = parse_settings(self.values_of("--set"))
        for key in "repeats", "seed":
            for value in self.values_of(f"--{key}"):
                sweep[key] = [int(value)]
        if self.verb == "reproduce":
            traces = self.value_of("--traces")
            return paper_study(self.source, sweep, self.value_of("--backend"), Path(traces) if traces else None)
        if self.document is None:
            return scenario_study(self.source, sweep)
        return _study_of_document(self.document, Path(self.source).parent, sweep)


def _study_of_document(document: dict[str, Any], folder: Path, sweep: Sweep) -> Study:
    points = expand(document, folder, sweep)
    return Study(points[0].scenario.name, points)


def setting_text(key: str, values: list[Any]) -> str:
    """Returns the text of a `--set` that gives the key these values, without quotes where none are needed."""
    if all(isinstance(value, str) and re.fullmatch(r"[\w./:-]+", value) for value in values):
        plain = f"{key}={','.join(values)}"
        if list(parse_settings([plain]).values()) == [values]:
            return plain
    return f"{key}={','.join(map(toml_value, values))}"


def command_of(folder: ResultFolder) -> Command:
    """Returns the command that made a folder, or the one that does what its call of `testbed.run` did."""
    words = folder.study().get("command") or []
    if not words:
        return _command_of_call(folder)
    if words[1] not in ("run", "reproduce"):
        raise InputError(
            f"{folder.path} was made by 'testbed {words[1]}'; only what 'testbed run' or 'testbed reproduce' made "
            "can be packed"
        )
    return Command(verb=words[1], source=words[2], flags=list(zip(words[3::2], words[4::2], strict=True)))


def _command_of_call(folder: ResultFolder) -> Command:
    if not (folder.path / CALL).is_file():
        raise InputError(
            f"{folder.path} does not say how it was made, as it has no command and no {CALL}. "
            "Call testbed.run() again with this out=, which adds that file, or run the scenario with 'testbed run'"
        )
    call = json.loads((folder.path / CALL).read_bytes())
    flags = [(f"--{name}", str(value)) for name, value in call["flags"].items()]
    flags += [("--metric", file) for file in call["metric_files"]]
    for key, values in call["settings"].items():
        if key in ("repeats", "seed") and len(values) == 1:
            flags.append((f"--{key}", str(values[0])))
        else:
            flags.append(("--set", setting_text(key, values)))

    source = call["scenario"]
    document = None
    if isinstance(source, dict):
        document = {"name": "scenario", **lower_keys(source)}
        source = "scenario.toml"
    if call["systems"]:
        if document is None:
            source = str(find_scenario(source))
            document = read_document(Path(source))
        document["systems"] = call["systems"]
        # Systems that are given in Python replace the scenario's own sweep of any key that they set.
        systems = [System(name, keys) for name, keys in call["systems"].items()]
        document["sweep"] = {
            key: values
            for key, values in flatten(document.get("sweep", {}))
            if key != SYSTEM and not any(clashing_key(system, key, document) for system in systems)
        }
    return Command("run", source, flags, document, unpacked_metrics=call["metric_functions"])
