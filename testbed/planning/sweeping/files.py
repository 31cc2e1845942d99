"""Finding and reading a scenario's file."""

from pathlib import Path

from dashcore.errors import InputError, unknown
from testbed.planning.checked import CheckedScenario
from testbed.scenario.toml_tables import Document, read_toml, validate_as

BUILT_IN_FOLDER = Path(__file__).parents[2] / "scenarios"


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def find_scenario(name: str, built_in_only: bool = False) -> Path:
    """Returns the file of a scenario, given its path or a built-in name. A file wins over a built-in scenario."""
    if not built_in_only and Path(name).is_file():
        return Path(name)
    built_in = built_in_scenarios()
    if name in built_in:
        return built_in[name]
    if name.endswith(".toml") or "/" in name:
        raise InputError(f"{name}: there is no such file")
    raise InputError(unknown("scenario", name, built_in))


def read_document(path: Path) -> Document:
    """Reads a scenario without checking it. Its name is the file's, unless it states one."""
    document = read_toml(path)
    if not document:
        raise InputError(f'{path}: is empty; a scenario needs a key at least, like video = "bbb-10s"')
    return {"name": path.stem, **document}


def validate(document: Document, folder: Path) -> CheckedScenario:
    """Checks a scenario that has no sweep. Its paths start from `folder`."""
    return validate_as(CheckedScenario, document, folder)
