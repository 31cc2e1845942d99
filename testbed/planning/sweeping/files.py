"""Finding and reading a scenario's file."""

from pathlib import Path

from dashcore.errors import InputError, unknown
from testbed.scenario.schema import Scenario
from testbed.scenario.toml_tables import Document, normal_key, read_toml, validate_as

__all__ = ["Document", "built_in_scenarios", "find_scenario", "normal_key", "read_document", "read_toml", "validate"]

BUILT_IN_FOLDER = Path(__file__).parents[2] / "scenarios"


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def find_scenario(name: str, built_in_only: bool = False) -> Path:
    if not built_in_only and Path(name).is_file():
        return Path(name)
    built_in = built_in_scenarios()
    if name in built_in:
        return built_in[name]
    if name.endswith(".toml") or "/" in name:
        raise InputError(f"{name}: there is no such file")
    raise InputError(unknown("scenario", name, built_in))


def read_document(path: Path) -> Document:
    if not (document := read_toml(path)):
        raise InputError(f'{path}: is empty; a scenario needs a key at least, like video = "bbb-10s"')
    return {"name": path.stem, **document}


def validate(document: Document, folder: Path) -> Scenario:
    return validate_as(Scenario, document, folder)
