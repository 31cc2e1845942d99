"""Where the kernel's source comes from: a tarball that the user names, or the distribution's package."""

import os
import re
import subprocess
from pathlib import Path

from dashcore.errors import InputError, RunError
from dashcore.net import programs

VARIABLE = "TESTBED_KERNEL_SOURCE"
TESTED = (6, 12)
_OLDEST = (6, 1)
_INSTALLED = Path("/usr/src")
_WAY_OUT = f"name a Linux {TESTED[0]}.{TESTED[1]} tarball with 'testbed setup-virtual --source FILE'"


def best(names: list[str]) -> str | None:
    """Chooses among names like linux-source-6.12: the version that we test, or else the newest that will do."""
    versions = {}
    for name in names:
        if match := re.match(r"linux-source-(\d+)\.(\d+)", name):
            versions[name] = int(match[1]), int(match[2])
    usable = [name for name, version in versions.items() if version >= _OLDEST]
    return max(usable, key=lambda name: (versions[name] == TESTED, versions[name]), default=None)


def locate(named: Path | None = None) -> Path | str:
    """Returns the path of a tarball, or else the name of a package to download."""
    if not named and os.environ.get(VARIABLE):
        named = Path(os.environ[VARIABLE])
    if named:
        if not named.is_file():
            raise InputError(f"the kernel's source {named} is not a file; it must be a tarball")
        return named.absolute()
    installed = {path.name: path for path in _INSTALLED.glob("linux-source-*.tar.*") if path.is_file()}
    offered = []
    if apt := programs.find("apt-cache"):
        offered = subprocess.run([apt, "pkgnames", "linux-source-"], capture_output=True, text=True).stdout.split()
    name = best([*installed, *offered])
    if not name:
        raise RunError(f"no linux-source package of version 6 or later is known; run 'apt update', or {_WAY_OUT}")
    return installed.get(name, name)


def download(package: str, folder: Path) -> Path:
    """Returns the tarball in the package. Nothing is installed, so this needs no root."""
    apt = programs.require("apt-get")
    done = subprocess.run([apt, "download", package], cwd=folder, capture_output=True)
    if done.returncode and os.geteuid() == 0:
        # An old list names a version that the mirrors have dropped.
        subprocess.run([apt, "update"], capture_output=True)
        done = subprocess.run([apt, "download", package], cwd=folder, capture_output=True)
    if done.returncode:
        said = " ".join(done.stderr.decode(errors="replace").split())[-300:]
        raise RunError(f"cannot download {package} ({said}); run 'apt update', or {_WAY_OUT}")
    (archive,) = folder.glob("*.deb")
    programs.run_checked([programs.require("dpkg-deb"), "-x", str(archive), str(folder / package)], "", package)
    archive.unlink()
    tarball = next((each for each in (folder / package).rglob("linux-source-*.tar.*") if each.is_file()), None)
    if not tarball:
        raise RunError(f"the package {package} holds no tarball; {_WAY_OUT}")
    return tarball
