"""A deployment with the files that it names, for a machine that shares no file system with ours.

Traces and size tables are already inside a deployment. Plug-ins, models and real media are not.
"""

import hashlib
import io
import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from dashcore.errors import InputError
from dashcore.plugins.finding import neighbours
from dashcore.plugins.reads import PACKAGES, ROOT
from testbed.deployment import Deployment, Move

_DEPLOYMENT = "deployment.pickle"
_MAX_BYTES = 1_000_000_000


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


def _moved(deployment: Deployment, move: Move) -> Deployment:
    return replace(deployment, roles=[role.with_files(move) for role in deployment.roles])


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


def pack(deployment: Deployment, with_media: bool = True, host: str | None = None) -> bytes:
    """For one host, media go along only if its own role names them."""
    files: dict[str, Path] = {}
    taken: set[Path] = set()

    def take(path: Path, with_media: bool) -> Path:
        if path not in taken and (with_media or not path.is_dir()):
            taken.add(path)
            for each in _belongings(path):
                files[(_inside(path).parent / each.relative_to(path.parent)).as_posix()] = each
        return _inside(path)

    roles = [
        role.with_files(partial(take, with_media=with_media and host in (None, role.host))) for role in deployment.roles
    ]
    packed = pickle.dumps(replace(deployment, roles=roles))
    if (size_bytes := sum(each.stat().st_size for each in files.values())) > _MAX_BYTES:
        raise InputError(
            f"the scenario's media take {size_bytes / 1e9:.1f} GB, and at most 1 GB is sent to other machines"
        )
    return _zipped({_DEPLOYMENT: packed} | {name: path.read_bytes() for name, path in files.items()})


def unpack(packed: bytes, folder: Path) -> Deployment:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        archive.extractall(folder)
    return _moved(pickle.loads((folder / _DEPLOYMENT).read_bytes()), lambda path: folder / path)
