"""The kernel that has the virtual clock. It is built once, and kept in the user's cache folder."""

import contextlib
import fcntl
import hashlib
import math
import os
import platform
import pwd
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from dashcore.errors import InputError, RunError
from dashcore.net import programs
from testbed.backends.cores import cores
from testbed.backends.mininet.virtual import source
from testbed.backends.mininet.virtual.process_group import dying_with_us
from testbed.backends.real.process import last_output
from testbed.folder.result_folder import hand_back
from testbed.progress import progress

TOOLS = ("make", "gcc", "flex", "bison", "bc", "tar", "xz", "bzip2")
PROGRAM = "linux"
SEEDER = "seed.so"
"""The library, built from seed.c, through which the kernel gets a run's seed."""
_CONFIG = Path(__file__).with_name("kernel.config")
_SEEDER_SOURCE = Path(__file__).with_name("seed.c")
_OBJECTS = 700
"""About how many files the build compiles."""
_ROOM_BYTES = 2_500_000_000


def path() -> Path:
    """Returns the folder with PROGRAM and SEEDER. Under sudo, it is in the home of the user who called that.

    Its name has a digest of kernel.config and seed.c, so any change to those makes a new build necessary.
    """
    home = Path.home()
    if os.geteuid() == 0:
        with contextlib.suppress(KeyError, ValueError):
            home = Path(pwd.getpwuid(int(os.environ["SUDO_UID"])).pw_dir)
    folder = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache").absolute() / "dash-cache-testbed"
    return folder / f"kernel-{hashlib.sha256(_CONFIG.read_bytes() + _SEEDER_SOURCE.read_bytes()).hexdigest()[:12]}"


def check_machine() -> None:
    """Raises if this machine's processor could not run the kernel."""
    if platform.machine() != "x86_64":
        needs = f"the virtual clock needs Linux on x86-64, and this is {platform.machine()}"
        raise RunError(f"{needs}; the real clock works without it")


def check_buildable(tarball: Path | None = None) -> None:
    """Raises if the kernel could not be built here."""
    if missing := [programs.PACKAGES[tool] for tool in TOOLS if not programs.find(tool)]:
        raise RunError(
            f"building the virtual clock's kernel needs {', '.join(missing)}; "
            "'sudo make setup-virtual' installs them and builds it"
        )
    if not tarball:
        source.check_obtainable()


def build(tarball: Path | None = None) -> None:
    """Builds the kernel, and shows its progress. One that exists is replaced only by one from a named tarball."""
    check_buildable(tarball)
    origin = source.named_tarball(tarball)
    opening = f"building the virtual clock's kernel, once; it takes about {1 + 8 / cores():.0f} min"
    with progress(opening, 1) as (advance, say):
        _build(origin, bool(tarball), advance, say)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Waits until no other process builds in this folder. The lock is on the folder itself, so it leaves no file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _emptied(work: Path) -> Iterator[None]:
    """Makes an empty folder, in place of what a killed build left, and removes it afterwards."""
    try:
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        yield
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _build(origin: Path | None, anew: bool, advance: Callable[[float], None], say: Callable[[str], None]) -> None:
    kernel = path()
    folder = kernel.parent
    new_folders = [each for each in kernel.parents if not each.exists()]
    work = folder / "building"
    log = folder / "build.log"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with _locked(folder):
                if kernel.exists() and not anew:
                    return
                with _emptied(work):
                    built = _compile(_unpacked(origin, work, say), log, advance, say)
                    shutil.rmtree(kernel, ignore_errors=True)
                    built.rename(kernel)
                    log.unlink()
        finally:
            hand_back(*new_folders, kernel, kernel / PROGRAM, kernel / SEEDER, log)
    except OSError as error:
        raise RunError(f"cannot build in {folder}: {error.strerror}; XDG_CACHE_HOME names another place") from None


def _unpacked(origin: Path | None, work: Path, say: Callable[[str], None]) -> Path:
    """Unpacks the source under `work`, after obtaining it if `origin` names no tarball, and returns its tree."""
    if any(each.isspace() or each in ':"' for each in str(work.resolve())):
        raise RunError(f"Linux cannot be built under {work.parent}, for a space, colon or quote; set XDG_CACHE_HOME")
    if shutil.disk_usage(work).free < _ROOM_BYTES:
        raise RunError(f"the build needs {_ROOM_BYTES / 1e9:g} GB in {work.parent} for a while; make room")
    origin = origin or source.obtain(work, say)
    say(f"unpacking {origin.name}")
    tree = work / "linux"
    tree.mkdir()
    command = [programs.require("tar"), "-xf", str(origin), "-C", str(tree), "--strip-components=1", "--no-same-owner"]
    with dying_with_us(command, stderr=subprocess.PIPE) as tar:
        assert tar.stderr
        said = " ".join(tar.stderr.read().decode(errors="replace").split())
        if tar.wait() or not (tree / "arch/um/Kconfig").exists():
            raise InputError(f"{origin} is not a tarball of Linux's source: {said[-200:] or 'it has no arch/um'}")
    return tree


def _compile(tree: Path, log: Path, advance: Callable[[float], None], say: Callable[[str], None]) -> Path:
    """Configures and compiles the kernel, and returns a folder that holds PROGRAM and SEEDER."""
    # The flags of a make that called us are not for the kernel's.
    environment = {"PATH": programs.search_path(), "LC_ALL": "C"}
    shutil.copy(_CONFIG, tree / "wanted.config")
    say("compiling")
    compiled = 0
    with log.open("wb", 0) as output:
        for goal in ["allnoconfig", "KCONFIG_ALLCONFIG=wanted.config"], [f"-j{math.ceil(cores())}", "linux"]:
            command = [programs.require("make"), "ARCH=um", *goal]
            with dying_with_us(command, cwd=tree, env=environment, stdout=subprocess.PIPE, stderr=output) as make:
                for line in make.stdout or ():
                    if line.startswith(b"  CC "):
                        compiled += 1
                    advance(min(compiled / _OBJECTS, 0.99))
                if make.wait():
                    raise RunError(f"the kernel's build failed: {last_output(log)}; all that it said is in {log}")
            wanted = {line for line in _CONFIG.read_text().splitlines() if line.startswith("CONFIG_")}
            if lacking := sorted(wanted - set((tree / ".config").read_text().splitlines())):
                raise RunError(f"this version of Linux has no {lacking[0]}; name another with --source")
    built = tree.with_name("built")
    built.mkdir()
    (tree / "vmlinux").rename(built / PROGRAM)
    seeder = [programs.require("gcc"), "-shared", "-fPIC", str(_SEEDER_SOURCE), "-o", str(built / SEEDER)]
    programs.run_checked(seeder, "", "the kernel's build")
    return built
