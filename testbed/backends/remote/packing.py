"""A deployment with the files that it names, for a machine that shares no file system with ours.

Traces and size tables are already inside a deployment. Plug-ins, models and real media are not.
"""

import hashlib
import io
import pickle
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.plugin_reads import PACKAGES, ROOT
from dashcore.plugins import neighbours, plugin_file
from origin.titles import MediaTitle
from testbed.deployment import Deployment

_DEPLOYMENT = "deployment.pickle"
_MAX_BYTES = 1_000_000_000

_Move = Callable[[Path], Path]


def _zipped(files: Mapping[str, bytes]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return data.getvalue()


@cache
def code() -> bytes:
    """This project's packages, as a zip file."""
    paths = (
        path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.suffix in (".py", ".json", ".html")
    )
    return _zipped({path.relative_to(ROOT).as_posix(): path.read_bytes() for path in sorted(paths, key=Path.as_posix)})


@cache
def code_digest() -> str:
    return hashlib.sha256(code()).hexdigest()[:16]


def _plugin(name: str, move: _Move) -> str:
    file = plugin_file(name)
    return f"{move(file)}:{name.rpartition(':')[2]}" if file else name


def _options(name: str | None, options: Mapping[str, Any], move: _Move) -> Mapping[str, Any]:
    if name == "lfbm" and options.get("model"):
        return {**options, "model": str(move(Path(options["model"])))}
    return {**options, "abr": _plugin(options["abr"], move)} if isinstance(options.get("abr"), str) else options


def _moved(deployment: Deployment, move: _Move) -> Deployment:
    changes: dict[str, Any] = {}
    for role in "prefetch", "eviction", "response":
        name, options = getattr(deployment.cache, role), getattr(deployment.cache, f"{role}_options")
        changes |= {role: name and _plugin(name, move), f"{role}_options": _options(name, options, move)}
    titles = {
        folder: replace(title, folder=move(title.folder)) if isinstance(title, MediaTitle) else title
        for folder, title in deployment.titles.items()
    }
    viewers = [
        replace(each, settings=replace(each.settings, abr=_plugin(each.settings.abr, move)))
        for each in deployment.viewers
    ]
    return replace(deployment, cache=replace(deployment.cache, **changes), titles=titles, viewers=viewers)


def _inside(path: Path) -> Path:
    """Files of one folder stay neighbours."""
    return Path(hashlib.sha256(bytes(path.parent)).hexdigest()[:12], path.name)


def _belongings(path: Path) -> list[Path]:
    if path.is_dir():
        return [each for each in path.rglob("*") if each.is_file()]
    return neighbours(path) if path.suffix == ".py" else [path]


def as_unpacked(deployment: Deployment, folder: Path) -> Deployment:
    """What `unpack` will give there."""
    return _moved(deployment, lambda path: folder / _inside(path))


def pack(deployment: Deployment, with_media: bool = True) -> bytes:
    files: dict[str, Path] = {}

    def take(path: Path) -> Path:
        if _inside(path).as_posix() not in files and (with_media or not path.is_dir()):
            for each in _belongings(path):
                files[(_inside(path).parent / each.relative_to(path.parent)).as_posix()] = each
        return _inside(path)

    packed = pickle.dumps(_moved(deployment, take))
    if (size_bytes := sum(each.stat().st_size for each in files.values())) > _MAX_BYTES:
        raise InputError(
            f"the scenario's media take {size_bytes / 1e9:.1f} GB, and at most 1 GB is sent to other machines"
        )
    return _zipped({_DEPLOYMENT: packed} | {name: path.read_bytes() for name, path in files.items()})


def unpack(packed: bytes, folder: Path) -> Deployment:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        archive.extractall(folder)
    return _moved(pickle.loads((folder / _DEPLOYMENT).read_bytes()), lambda path: folder / path)
