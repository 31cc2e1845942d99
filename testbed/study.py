"""A study: the points to run, and for a paper's study, the figures that it published. Both come from data files."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.folder.resolved import differing_keys
from testbed.planning.deploying import idle_keys
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.file_paths import anchored_at
from testbed.planning.sweeping.files import find_scenario, read_document
from testbed.planning.sweeping.runs import Point
from testbed.planning.sweeping.sweep import Sweep, check_labels, expand, flatten, load_points
from testbed.planning.sweeping.systems import System, read_systems
from testbed.scenario.links import RATE_KEYS
from testbed.scenario.study_file import StudyFile, StudyPart
from testbed.scenario.toml_tables import Document, validate_as
from testbed.scenario.values import traces_in

FOLDER = Path(__file__).parent / "studies"
_KEYS_OF_RUNS = ("parts", "backend", "clock", "set", "systems")
"""All other keys of a study's file describe its report."""


@dataclass(frozen=True)
class Study:
    """All the points that go into one result folder."""

    name: str
    points: list[Point]
    layout: dict[str, Any] = field(default_factory=dict)
    """The title, tables, figures and claims of its report."""
    backend: str = "mininet"
    clock: str = "real"
    """Mininet's clock, unless the user chooses one."""

    def __post_init__(self) -> None:
        idle_keys.check_stated(self.distinct_points)
        check_labels(point.scenario.cache.prefetch for point in self.points if "cache.prefetch" in point.swept)
        self._check_names()

    def _check_names(self) -> None:
        """Refuses points that results would pool, as they tell points apart only by name and swept values."""
        seen: dict[str, Point] = {}
        for point in self.points:
            policy = None if point.system else point.scenario.cache.prefetch
            label = repr((point.scenario.name, policy, sorted(point.swept.items())))
            first = seen.setdefault(label, point)
            if first is point:
                continue
            keys = differing_keys([first.resolved, point.resolved])
            if keys:
                raise InputError(
                    f"two scenarios are named {point.scenario.name!r} and differ in {keys[0]}, so results would pool "
                    "them; give each a name of its own"
                )

    @property
    def swept_keys(self) -> list[str]:
        return list(dict.fromkeys(key for point in self.points for key in point.swept))

    @property
    def systems(self) -> dict[str, dict[str, Any]]:
        """The keys of each named system, by its name. The first is the baseline."""
        return {point.system.name: point.system.keys for point in self.points if point.system}

    @property
    def distinct_points(self) -> list[Point]:
        """The points in which to look for keys that would do nothing."""
        return _as_swept(self.points)


def _as_swept(points: Sequence[Point]) -> list[Point]:
    """Returns the points that can run, as if their systems' keys were swept. Systems that are equal count once."""
    distinct: dict[str, Point] = {}
    for point in points:
        if not point.system:
            distinct[point.fingerprint] = point
        elif not point.failure:
            swept = {key: value for key, value in point.swept.items() if key != SYSTEM}
            distinct.setdefault(point.digest, replace(point, swept=point.system.keys | swept))
    return list(distinct.values())


def built_in_studies() -> dict[str, dict[str, Any]]:
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.glob("*.toml"))}


def scenario_study(name: str, settings: Sweep, systems: Sequence[System] = ()) -> Study:
    """Returns the study of one scenario. `systems` replace its own.

    Where a setting like cache.kind=none leaves the file's own sweep nothing to compare, that sweep is dropped.
    """
    path = find_scenario(name)
    points = load_points(path, settings, systems)
    if any(key.endswith((".kind", ".player")) for key in settings):
        idle = idle_keys.idle_sweeps(_as_swept(points), lambda deployment: deployment)
        dropped = {key: [point.swept[key]] for key, point in idle if key in points[0].swept and key not in settings}
        if dropped:
            points = load_points(path, settings | dropped, systems)
    return Study(points[0].scenario.name, points)


def draw_from(document: Document, files: Sequence[Path]) -> None:
    """Makes each client's access link draw one of these traces."""
    topology = document.setdefault("topology", {})
    kept = {key: value for key, value in topology.get("access", {}).items() if key not in (*RATE_KEYS, "changes")}
    topology["access"] = kept | {"traces": [str(file.absolute()) for file in files]}


def _draw_unseen(document: Document, folder: Path, sweep: Sweep, systems: Sequence[System], traces: Path | None) -> str:
    """Leaves out the traces that any model in use was trained on. Returns a note for the report."""
    # The model's libraries are slow to load, and few studies need them.
    from cache_node.lfbm.model import load_model

    if not traces:
        return "The access links follow generated traces (a Markov chain); --traces DIR takes real ones."
    scenarios = [point.scenario for point in expand(document, folder, sweep, systems)]
    access = scenarios[0].topology.access
    seen: set[str] = set()
    for model in {scenario.cache.model for scenario in scenarios}:
        seen.update(load_model(model).training["traces"])
    files = traces_in(traces, deep=True)
    unseen = [file for file in files if access.read(str(file)).digest not in seen]
    if not unseen:
        raise InputError(f"the model was trained on every trace in {traces}; give it others to be judged on")
    draw_from(document, unseen)
    chosen = len(access.model_copy(update={"traces": list(map(str, unseen))}).chosen_traces)
    note = f"The access links follow {chosen} real traces; {len(files) - len(unseen)} seen in training are left out"
    if chosen < len(unseen):
        note += f", and {len(unseen) - chosen} for their means"
    return note + "."


def _scenario_file(name: str, study_folder: Path | None) -> Path:
    """Finds a scenario that a study names: beside the study's file, or else among the built-in ones."""
    if study_folder and (study_folder / name).is_file():
        return study_folder / name
    return find_scenario(name, built_in_only=True)


def _runs_on(part: StudyPart, backend: str) -> bool:
    """Tells whether a part is for this backend."""
    if part.only == "real":
        return backend != "sim"
    return part.only in (None, backend)


def paper_study(name: str, settings: Sweep, backend: str | None = None, traces: Path | None = None) -> Study:
    """Returns a built-in study, or the one in a file. `settings` overrule a part's `set`, and that the study's."""
    studies = built_in_studies()
    path = Path(name)
    if name in studies:
        layout = studies[name]
        folder = None
    elif path.is_file():
        layout = read_document(path)
        folder = path.parent
    else:
        raise InputError(unknown("study", name, studies))

    with naming(name):
        if not layout.get("parts"):
            raise InputError('a study needs [[parts]], each with a list like scenarios = ["single-10s"]')
        stated = validate_as(StudyFile, layout, folder or FOLDER)
    if traces and not any(part.traces or part.draws_traces for part in stated.parts):
        raise InputError(f"the study {name} takes no --traces")
    layout = {key: value for key, value in layout.items() if key not in _KEYS_OF_RUNS}
    common = dict(flatten(stated.set, single_values=True))
    backend = backend or stated.backend

    points: dict[str, Point] = {}
    for part in stated.parts:
        if not _runs_on(part, backend):
            continue
        sweep = common | dict(flatten(part.set, single_values=True))
        if folder:
            sweep = anchored_at(sweep, folder)
        if traces and part.traces:
            sweep |= {part.traces: [str(traces.absolute())], "repeats": [1]}
        sweep |= settings
        table = stated.systems if part.systems is None else part.systems
        with naming(name):
            systems = [] if table is None else read_systems(table, folder or FOLDER)
        for scenario in part.scenarios:
            file = _scenario_file(scenario, folder)
            with naming(f"{name}: {scenario}"):
                document = read_document(file)
                if part.draws_traces:
                    note = _draw_unseen(document, file.parent, sweep, systems, traces)
                    # The report then makes the trace the unit of the study's intervals.
                    layout["draws_traces"] = traces is not None
                    layout["notes"] = list(dict.fromkeys([*layout.get("notes", []), f"{document['name']}: {note}"]))
                for point in expand(document, file.parent, sweep, systems):
                    points.setdefault(point.fingerprint, point)
    return Study(path.stem, list(points.values()), layout, backend, stated.clock)
