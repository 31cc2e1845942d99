"""Loads the packed inputs as a reviewer's command will, and checks that they give the runs of the original."""

import contextlib
import importlib
import json
import re
import sys
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

from dashcore.digests import ROOT
from dashcore.errors import InputError, RunError
from dashcore.plugins import loading
from testbed.analysis.file_labels import with_texts
from testbed.folder.kept_fingerprints import KEPT_FINGERPRINTS
from testbed.folder.resolved import differing_keys, settings_of
from testbed.packing.anonymity import HIDDEN_FOLDER
from testbed.packing.command import Command
from testbed.packing.original import Original
from testbed.packing.tree import Tree
from testbed.planning.sweeping.runs import Point
from testbed.running.inputs import named_paths
from testbed.running.provenance import known_files


@contextlib.contextmanager
def _as_on_another_machine(tree: Tree, stage: Path) -> Iterator[None]:
    """Moves into the stage, and puts the author's own modules out of reach meanwhile."""
    code = {source for source in tree.sources.values() if source.suffix == ".py"}
    folders = {str(folder) for file in code for folder in file.parents} - {str(ROOT)}
    modules = {name: each for name, each in sys.modules.items() if Path(getattr(each, "__file__", None) or "") in code}
    modules.pop("__main__", None)
    path = list(sys.path)
    kept = [each for each in path if each not in folders or each.endswith("-packages")]
    sys.path[:] = [*(str(stage / folder) for folder in tree.import_folders), *kept]
    for name in modules:
        del sys.modules[name]
    importlib.invalidate_caches()
    try:
        with contextlib.chdir(stage):
            yield
    finally:
        loading.forget(stage)
        sys.modules.update(modules)
        sys.path[:] = path
        importlib.invalidate_caches()


def _without_folders(scenario: dict[str, Any]) -> Any:
    return with_texts(scenario, lambda text: re.sub(r".*/|^\.+$", "", text))


def _check_point(packed: Point, original: Point, stage: Path) -> None:
    files = [*(path for _, path in named_paths(packed.resolved)), *map(Path, known_files(packed.scenario.model_dump()))]
    for file in files:
        if not file.resolve().is_relative_to(stage):
            raise InputError(
                f"the packed scenario would still read {file}, which a reviewer lacks. A plug-in should take a file's "
                "path as an option, or find it from __file__"
            )
    if bool(packed.failure) != bool(original.failure):
        reason = packed.failure.reason.replace(f"{stage}/", "") if packed.failure else "it would no longer fail"
        raise InputError(f"a packed system would not run as it did: {reason}")
    keys = differing_keys([_without_folders(packed.resolved), _without_folders(original.resolved)])
    # A folder may have another name in the artifact, but then it is one of the paths that were just checked.
    settings = settings_of(packed.resolved)
    keys = [key for key in keys if not re.fullmatch(rf"(.*/)?{HIDDEN_FOLDER}\d+", str(settings.get(key)))]
    if keys:
        raise RunError(f"the packed scenario would differ from the original in {keys[0]}; nothing was written")


def rehearse(original: Original, command: Command, tree: Tree, stage: Path) -> dict[str, Point]:
    """Returns the points that the command gives in the stage, by their fingerprints in the original."""
    fingerprints = [point.fingerprint for point in original.study.points]
    with _as_on_another_machine(tree, stage):
        try:
            points = command.study().points
        except InputError as error:
            raise InputError(f"the packed inputs would not run: {str(error).replace(f'{stage}/', '')}") from None
        if len(points) != len(fingerprints):
            raise RunError(f"the packed scenario would have {len(points)} conditions, and not {len(fingerprints)}")
        for packed, first in zip(points, original.study.points, strict=True):
            _check_point(packed, first, stage)

        # A system's fingerprint follows from its digest, so the digests are put right first.
        kept: dict[str, str] = {}
        for identity in attrgetter("digest"), attrgetter("fingerprint"):
            pairs = zip(map(identity, points), map(identity, original.study.points), strict=True)
            moved = {new: old for new, old in pairs if new != old}
            if moved:
                kept |= moved
                KEPT_FINGERPRINTS.parent.mkdir(exist_ok=True)
                KEPT_FINGERPRINTS.write_text(json.dumps(kept, indent=1))
                points = command.study().points
        if [point.fingerprint for point in points] != fingerprints:
            raise RunError("the packed scenario would have other seeds than the original, since it holds paths")
    return dict(zip(fingerprints, points, strict=True))
