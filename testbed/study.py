"""A study: the points to run, and for a paper's study, the figures that it published. Both come from data files."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.folder.resolved import differing_keys
from testbed.planning.deploying import idle_keys
from testbed.planning.sweeping.files import Document, find_scenario, read_document
from testbed.planning.sweeping.sweep import Point, Sweep, anchored_at, check_labels, expand, flatten, load_points
from testbed.scenario.links import RATE_KEYS
from testbed.scenario.values import traces_in

FOLDER = Path(__file__).parent / "studies"


@dataclass(frozen=True)
class Study:
    """All the points that go into one result folder."""

    name: str
    points: list[Point]
    layout: dict[str, Any] = field(default_factory=dict)
    """The title, tables, figures and claims of its report."""
    backend: str = "mininet"

    def __post_init__(self) -> None:
        idle_keys.check_stated(self.points)
        check_labels(point.scenario.cache.prefetch for point in self.points if "cache.prefetch" in point.swept)
        self._check_names()

    def _check_names(self) -> None:
        """Results tell points apart by their scenario's name and their swept values."""
        seen: dict[str, Point] = {}
        for point in self.points:
            label = repr((point.scenario.name, point.scenario.cache.prefetch, sorted(point.swept.items())))
            first = seen.setdefault(label, point)
            if first is not point and (keys := differing_keys([first.resolved, point.resolved])):
                raise InputError(
                    f"two scenarios are named {point.scenario.name!r} and differ in {keys[0]}, so results would pool "
                    "them; give each a name of its own"
                )

    @property
    def swept_keys(self) -> list[str]:
        return list(dict.fromkeys(key for point in self.points for key in point.swept))


def built_in_studies() -> dict[str, dict[str, Any]]:
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.glob("*.toml"))}


def scenario_study(name: str, settings: Sweep) -> Study:
    """Where a setting like cache.kind=none leaves the file's own sweep nothing to compare, that sweep is dropped."""
    path = find_scenario(name)
    points = load_points(path, settings)
    if any(key.endswith((".kind", ".player")) for key in settings):
        idle = idle_keys.idle_sweeps(points, lambda deployment: deployment)
        if dropped := {key: [point.swept[key]] for key, point in idle if key not in settings}:
            points = load_points(path, settings | dropped)
    return Study(points[0].scenario.name, points)


def draw_from(document: Document, files: Sequence[Path]) -> None:
    """Makes each client's access link draw one of these traces."""
    topology = document.setdefault("topology", {})
    kept = {key: value for key, value in topology.get("access", {}).items() if key not in (*RATE_KEYS, "changes")}
    topology["access"] = kept | {"traces": [str(file.absolute()) for file in files]}


def _draw_unseen(document: Document, folder: Path, sweep: Sweep, traces: Path | None) -> str:
    """Leaves out the traces that any model in use was trained on. Returns a note for the report."""
    from cache_node.lfbm.model import load_model

    if not traces:
        return "The access links follow generated traces (a Markov chain); --traces DIR takes real ones."
    scenarios = [point.scenario for point in expand(document, folder, sweep)]
    models, access = {each.cache.model for each in scenarios}, scenarios[0].topology.access
    seen = {digest for model in models for digest in load_model(model).training["traces"]}
    files = traces_in(traces, deep=True)
    unseen = [file for file in files if access.read(str(file)).digest not in seen]
    if not unseen:
        raise InputError(f"the model was trained on every trace in {traces}; give it others to be judged on")
    draw_from(document, unseen)
    chosen = len(access.model_copy(update={"traces": list(map(str, unseen))}).chosen_traces)
    note = f"The access links follow {chosen} real traces; {len(files) - len(unseen)} seen in training are left out"
    return note + (f", and {len(unseen) - chosen} for their means." if chosen < len(unseen) else ".")


def paper_study(name: str, settings: Sweep, backend: str | None = None, traces: Path | None = None) -> Study:
    """`name` is that of a built-in study, or a study file. The command line overrules a part, and a part its study."""
    studies, path = built_in_studies(), Path(name)
    if name not in studies and not path.is_file():
        raise InputError(unknown("study", name, studies))
    layout = studies[name] if name in studies else read_document(path)
    parts, usual_backend = layout.pop("parts", None), layout.pop("backend", "mininet")
    if not parts or not all(isinstance(part, dict) and isinstance(part.get("scenarios"), list) for part in parts):
        raise InputError(f'{name}: a study needs [[parts]], each with a list like scenarios = ["single-10s"]')
    if traces and not any(part.keys() & {"traces", "draws_traces"} for part in parts):
        raise InputError(f"the study {name} takes no --traces")
    common, backend = dict(flatten(layout.pop("set", {}))), backend or usual_backend
    points: dict[str, Point] = {}
    kind = "sim" if backend == "sim" else "real"
    for part in [part for part in parts if part.get("only", kind) in (kind, backend)]:
        sweep = common | dict(flatten(part.get("set", {})))
        sweep = sweep if name in studies else anchored_at(sweep, path.parent)
        if traces and "traces" in part:
            sweep |= {part["traces"]: [str(traces.absolute())], "repeats": [1]}
        for scenario in map(str, part["scenarios"]):
            beside = path.parent / scenario
            found = beside if name not in studies and beside.is_file() else find_scenario(scenario, built_in_only=True)
            with naming(f"{name}: {scenario}"):
                document = read_document(found)
                if part.get("draws_traces"):
                    note = _draw_unseen(document, found.parent, sweep | settings, traces)
                    layout["notes"] = list(dict.fromkeys([*layout.get("notes", []), f"{document['name']}: {note}"]))
                for point in expand(document, found.parent, sweep | settings):
                    points.setdefault(point.fingerprint, point)
    return Study(path.stem, list(points.values()), layout, backend)
