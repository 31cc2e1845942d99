"""Notes the files that users' plug-ins import and open, so that a result can say all that went into it.

`watch` installs an audit hook, which Python calls whenever it opens a file. The hook puts the file down to each of the
user's files that is on the call stack. `files_of` follows those notes, and the imports, from the plug-ins outward.
A file that compiled code opens by itself is not seen.
"""

import contextlib
import importlib.util
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from dashcore.digests import PACKAGES, ROOT, FileStamp, digest_of, stamp_of
from dashcore.plugins.imports import imported_names

_NOT_THE_USERS = (
    *(f"{ROOT / package}{os.sep}" for package in PACKAGES),
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib")),
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/"),
    "<",  # Code that has no file, such as <frozen os> or <string>.
)
"""How the paths start that are never a user's."""
_CHANGED = "changed while it was in use"
"""Stands in for the digest of a file whose content at the time of reading is lost."""

_plugin_packages: set[str] = set()
"""The folders, or single files, of the installed packages that plug-ins were named in."""
_used_modules: dict[str, ModuleType] = {}
_opened_by: defaultdict[str, set[str]] = defaultdict(set)
"""For each of the user's files of code, the files that were opened while it was on the call stack."""
_stamps_when_read: dict[str, FileStamp | None] = {}
_written: set[str] = set()


def is_users(path: str) -> bool:
    """Tells whether a file is the user's. Installed libraries are not, except the package of a plug-in."""
    if path.startswith(tuple(_plugin_packages)):
        return True
    return not path.startswith(_NOT_THE_USERS) and "-packages" + os.sep not in path


def watch(module_name: str | None) -> None:
    """Starts to note what is opened. Call it before a plug-in is loaded, with None for one that is named as a file."""
    package = (module_name or "").partition(".")[0]
    if package and package not in PACKAGES:
        # Loading the plug-in reports these errors.
        with contextlib.suppress(ImportError, ValueError):
            _note_package(package)
    _install_hook()


def _note_package(package: str) -> None:
    spec = importlib.util.find_spec(package)
    if spec and spec.submodule_search_locations:
        _plugin_packages.update(folder + os.sep for folder in spec.submodule_search_locations)
    elif spec and spec.origin:
        _plugin_packages.add(spec.origin)


@cache
def _install_hook() -> None:
    """Installs the hook on the first call only, as a hook cannot be removed."""
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open":
        return
    file, _mode, flags = arguments
    if isinstance(file, int):  # A descriptor has no path.
        return
    callers = set()
    frame: FrameType | None = sys._getframe(1)
    while frame:
        callers.add(frame.f_code.co_filename)
        frame = frame.f_back
    # An exception in a hook would make the opening itself fail.
    with contextlib.suppress(ValueError, TypeError, OSError):
        path = os.path.abspath(os.fsdecode(file))  # noqa: PTH100 - a link is to be followed anew each time
        if flags & (os.O_WRONLY | os.O_RDWR):
            _written.add(path)
        else:
            _note_read(path, callers)


def _note_read(path: str, callers: set[str]) -> None:
    if path.endswith(".pyc"):
        path = importlib.util.source_from_cache(path)
    if not is_users(path):
        return
    for caller in filter(is_users, callers):
        _opened_by[caller].add(path)
        # A folder or a device may change without the plug-in's input having changed.
        _stamps_when_read[path] = stamp_of(path) if os.path.isfile(path) else None  # noqa: PTH113 - it never raises


def note_use(module: ModuleType) -> None:
    """Notes that a plug-in of this module was asked for."""
    _used_modules[module.__name__] = module


def take_used() -> list[ModuleType]:
    """Returns the modules of the plug-ins that were asked for since the last call."""
    modules = list(_used_modules.values())
    _used_modules.clear()
    return modules


def files_of(modules: Sequence[ModuleType]) -> dict[str, str]:
    """Returns by path the digests of these modules, of the user's modules that they use, and of all that any opened.

    A file that this process has written is its output, and is left out.
    """
    digests = {}
    for path in sorted(_files_reached_from(modules)):
        stamp = _stamps_when_read.get(path)
        has_changed = stamp is not None and stamp != stamp_of(path)
        digest = _CHANGED if has_changed else digest_of(path)
        if digest and path not in _written:
            digests[path] = digest
    return digests


def _files_reached_from(modules: Sequence[ModuleType]) -> list[str]:
    loaded = [each for each in [*sys.modules.values(), *modules] if isinstance(each, ModuleType)]
    module_by_file = {str(vars(each).get("__file__")): each for each in loaded}
    paths = [each.__file__ for each in modules if each.__file__ and is_users(each.__file__)]
    for path in paths:  # The list grows meanwhile.
        used = set(_opened_by.get(path, ()))
        # A module that was imported before is not opened again, so the hook does not see it.
        if path in module_by_file:
            used |= _files_imported_by(module_by_file[path])
        paths += [each for each in used if is_users(each) and each not in paths]
    return paths


def _files_imported_by(module: ModuleType) -> set[str]:
    """Returns the files of a module's own package, and of the loaded modules that its import statements name."""
    path = str(module.__file__)
    names = [module.__name__.rpartition(".")[0]]
    with contextlib.suppress(OSError, ValueError, ImportError):
        as_written = _imported_names_of_version(path, stamp_of(path))
        names += [importlib.util.resolve_name(name, module.__package__) for name in as_written]
    files = [getattr(sys.modules.get(name), "__file__", None) for name in names]
    return {file for file in files if file}


@lru_cache(maxsize=1024)
def _imported_names_of_version(path: str, stamp: FileStamp | None) -> list[str]:
    """Scans a file. The stamp is only part of the cache's key, so that an edited file is scanned again."""
    return imported_names(Path(path))
