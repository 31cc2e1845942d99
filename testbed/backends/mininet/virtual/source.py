"""Where the kernel's source comes from.

In order of preference it is a tarball that the user names, Debian's backport of a recent Linux, or the package of this
machine's distribution. Everybody who can reach Debian's archive thus gets the same series, and the same results.
Packages are downloaded and unpacked but never installed, so nothing here needs root.
"""

import os
import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from dashcore.errors import InputError, RunError
from dashcore.net import programs

VARIABLE = "TESTBED_KERNEL_SOURCE"
TESTED = (7, 2)
"""The series of Linux that we test. Linux 6.12 cannot boot on processors with AMX, and before 6.16 it is slower."""
WAY_OUT = f"name a Linux {TESTED[0]}.{TESTED[1]} tarball with 'testbed setup-virtual --source FILE'"
_OLDEST = (6, 1)
_INSTALLED = Path("/usr/src")
_BACKPORTS = "http://deb.debian.org/debian trixie-backports main"
_DEBIAN_KEYS = Path("/usr/share/keyrings/debian-archive-keyring.gpg")

# apt reads this after the machine's own settings, whose proxy it keeps. Its lists are in a folder of ours, the
# machine's hooks do not run, and whatever the machine allows, an archive that Debian's keys did not sign is refused.
_PRIVATE_APT = """
Dir::Etc::SourceList "{folder}/sources.list";
Dir::Etc::SourceParts "{folder}/none";
Dir::Etc::Preferences "{folder}/none/preferences";
Dir::Etc::PreferencesParts "{folder}/none";
Dir::State::Lists "{folder}/lists";
Dir::State::status "/dev/null";
Dir::Cache "{folder}/cache";
#clear APT::Default-Release;
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
APT::Update::Error-Mode "any";
APT::Get::AllowUnauthenticated "false";
Acquire::AllowInsecureRepositories "false";
Acquire::Languages "none";
Acquire::http::Timeout "20";
Acquire::Retries "1";
"""


def best(names: Iterable[str]) -> str | None:
    """Chooses among names like linux-source-7.2: the series that we test, or else the newest that will do."""
    versions = {}
    for name in names:
        if match := re.match(r"linux-source-(\d+)\.(\d+)", name):
            versions[name] = int(match[1]), int(match[2])
    usable = [name for name, version in versions.items() if version >= _OLDEST]
    return max(usable, key=lambda name: (versions[name] == TESTED, versions[name]), default=None)


def named_tarball(named: Path | None = None) -> Path | None:
    """Returns the tarball that the user has named, here or in the environment, if any."""
    if not named and os.environ.get(VARIABLE):
        named = Path(os.environ[VARIABLE])
    if not named:
        return None
    if not named.is_file():
        raise InputError(f"the kernel's source {named} is not a file; it must be a tarball")
    return named.absolute()


def check_obtainable() -> None:
    """Raises if this machine has neither a source nor the means to download one."""
    if not (named_tarball() or programs.find("apt-get") or best(_installed())):
        raise RunError(f"this machine has no apt with which to download the source of Linux; {WAY_OUT}")


def obtain(folder: Path, say: Callable[[str], None]) -> Path:
    """Returns a tarball of Linux's source. If it has to be downloaded, it is put under `folder`."""
    try:
        return _from_backports(folder, say)
    except RunError as error:
        say(f"Debian's recent Linux cannot be had ({error}), so this distribution's own is used")
    return _from_distribution(folder, say)


def _from_backports(folder: Path, say: Callable[[str], None]) -> Path:
    """Downloads Debian's backport. apt checks it against the archive's signature, and leaves the machine as it is."""
    if not _DEBIAN_KEYS.exists():
        raise RunError("the package debian-archive-keyring is not installed")
    private = folder / "apt"
    for name in "none", "lists/partial", "cache/archives/partial":
        (private / name).mkdir(parents=True)
    (private / "sources.list").write_text(f"deb [arch=amd64 signed-by={_DEBIAN_KEYS}] {_BACKPORTS}\n")
    (private / "apt.conf").write_text(_PRIVATE_APT.format(folder=private))
    options = ["--config-file", str(private / "apt.conf")]
    _apt("apt-get", [*options, "update"], folder)
    package = best(_offered(options, folder))
    if not package:
        raise RunError("the archive has no linux-source package")
    say(f"downloading {package} from Debian's backports")
    return _download(package, options, folder)


def _from_distribution(folder: Path, say: Callable[[str], None]) -> Path:
    installed = _installed()
    offered = _offered([], folder) if programs.find("apt-cache") else []
    name = best([*installed, *offered])
    if not name:
        raise RunError(f"no linux-source package of version 6 or later is known; run 'apt update', or {WAY_OUT}")
    if name in installed:
        return installed[name]
    say(f"downloading {name}")
    try:
        return _download(name, [], folder)
    except RunError as error:
        raise RunError(f"cannot download {name} ({error}); run 'apt update', or {WAY_OUT}") from None


def _installed() -> dict[str, Path]:
    """Returns the tarballs of installed linux-source packages, by name."""
    return {path.name: path for path in _INSTALLED.glob("linux-source-*.tar.*") if path.is_file()}


def _offered(options: Sequence[str], folder: Path) -> list[str]:
    return _apt("apt-cache", [*options, "pkgnames", "linux-source-"], folder).split()


def _download(package: str, options: Sequence[str], folder: Path) -> Path:
    """Downloads a package, and returns the tarball in it."""
    target = folder / package
    target.mkdir(exist_ok=True)
    _apt("apt-get", [*options, "download", package], target)
    (archive,) = target.glob("*.deb")
    programs.run_checked([programs.require("dpkg-deb"), "-x", str(archive), str(target)], "", package)
    archive.unlink()
    for path in target.rglob("linux-source-*.tar.*"):
        if path.is_file():
            return path
    raise RunError(f"the package {package} holds no tarball")


def _apt(program: str, arguments: Sequence[str], folder: Path) -> str:
    """Runs one of apt's programs in a folder, and returns its output. If it fails, the error has its last words."""
    command = [programs.require(program), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RunError(" ".join(done.stderr.split())[-300:])
    return done.stdout
