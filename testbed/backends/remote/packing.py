"""Packs a deployment with the files that it names, for a machine that shares no file system with ours.

Traces and size tables are already inside a deployment. Plug-ins, models and real media are not.

A plug-in that is named as `package.module:Class` is not sent, and must be installed on the other machine.
"""

import hashlib
import io
import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from dashcore import digests
from dashcore.errors import InputError
from dashcore.plugins.imports import neighbours
from testbed.deployment import Deployment, Move

_DEPLOYMENT = "deployment.pickle"
_MAX_BYTES = 1_000_000_000


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """Returns a zip file whose bytes depend only on the names and contents, and not on any date."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return data.getvalue()


@cache
def _snapshot() -> tuple[bytes, str]:
    """Reads the code once, so that the digest names what is sent even if a file is edited during a study."""
    files = {name: path.read_bytes() for name, path in digests.code_files().items()}
    return _zipped(files), digests.code_digest()


def code() -> bytes:
    """Returns this project's packages, as a zip file."""
    return _snapshot()[0]


def code_digest() -> str:
    """Returns a digest of `code`, by which two machines can tell whether they have the same version."""
    return _snapshot()[1]


def _moved(deployment: Deployment, move: Move) -> Deployment:
    return replace(deployment, roles=[role.with_files(move) for role in deployment.roles])


def _path_in_archive(path: Path) -> Path:
    """Returns where a file goes in the archive. Files of one folder stay neighbours."""
    return Path(hashlib.sha256(bytes(path.parent)).hexdigest()[:12], path.name)


def _files_of(path: Path) -> list[Path]:
    """Returns the files to send for a path: all those in a folder, or a plug-in with its neighbours."""
    if path.is_dir():
        return [each for each in path.rglob("*") if each.is_file()]
    return neighbours(path) if path.suffix == ".py" else [path]


def as_unpacked(deployment: Deployment, folder: Path) -> Deployment:
    """Returns the deployment as `unpack` will give it in that folder."""
    return _moved(deployment, lambda path: folder / _path_in_archive(path))


def pack(deployment: Deployment, with_media: bool = True, host: str | None = None) -> bytes:
    """Zips the deployment and its files. For one `host`, media go along only if its role names them."""
    files: dict[str, Path] = {}
    taken: set[Path] = set()

    def take(path: Path, with_media: bool) -> Path:
        in_archive = _path_in_archive(path)
        is_media = path.is_dir()
        if path not in taken and (with_media or not is_media):
            taken.add(path)
            for file in _files_of(path):
                files[(in_archive.parent / file.relative_to(path.parent)).as_posix()] = file
        return in_archive

    roles = []
    for role in deployment.roles:
        needs_media = with_media and host in (None, role.host)
        roles.append(role.with_files(partial(take, with_media=needs_media)))
    packed = pickle.dumps(replace(deployment, roles=roles))
    size_bytes = sum(file.stat().st_size for file in files.values())
    if size_bytes > _MAX_BYTES:
        raise InputError(
            f"the scenario's media take {size_bytes / 1e9:.1f} GB, and at most 1 GB is sent to other machines"
        )
    return _zipped({_DEPLOYMENT: packed} | {name: path.read_bytes() for name, path in files.items()})


def unpack(packed: bytes, folder: Path) -> Deployment:
    """Puts the files that `pack` took into a folder, and returns the deployment with its paths leading there."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        archive.extractall(folder)
    return _moved(pickle.loads((folder / _DEPLOYMENT).read_bytes()), lambda path: folder / path)
