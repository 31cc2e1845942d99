"""Notes the files that users' plug-ins import and open, so that a result can say all that went into it.

Python's audit hook sees what Python opens. A file that compiled code opens by itself is not seen.
"""

import ast
import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

PACKAGES = ("dashcore", "origin", "players", "cache_node", "topologies", "testbed")
ROOT = Path(__file__).parents[2]
_NOT_THE_USERS = (
    *(f"{ROOT / package}{os.sep}" for package in PACKAGES),
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib")),
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "<"),
)
_CHANGED = "changed while it was in use"

Stamp = tuple[int, int]
_packages: set[str] = set()
_used: dict[str, ModuleType] = {}
_opened_by: defaultdict[str, set[str]] = defaultdict(set)
_stamps: dict[str, Stamp | None] = {}
_written: set[str] = set()


def _stamp(path: str) -> Stamp | None:
    with contextlib.suppress(OSError, ValueError):
        if Path(path).is_file():
            return Path(path).stat().st_mtime_ns, Path(path).stat().st_size
    return None


def is_users(path: str) -> bool:
    """Installed libraries are not, except the package of a plug-in."""
    if path.startswith(tuple(_packages)):
        return True
    return not path.startswith(_NOT_THE_USERS) and "-packages" + os.sep not in path


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int):
        return
    frame: FrameType | None = sys._getframe(1)
    openers = set()
    while frame:
        openers.add(frame.f_code.co_filename)
        frame = frame.f_back
    with contextlib.suppress(ValueError, TypeError, OSError):
        path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 - a link is to be followed anew each time
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            _written.add(path)
        elif is_users(path := importlib.util.source_from_cache(path) if path.endswith(".pyc") else path):
            for opener in filter(is_users, openers):
                _opened_by[opener].add(path)
                _stamps[path] = _stamp(path)


@lru_cache(maxsize=1)
def _listen() -> None:
    sys.addaudithook(_hook)


def watch(module_name: str | None) -> None:
    """To be called before a plug-in is loaded: with its module's name, unless it is named as a file."""
    top = (module_name or "").partition(".")[0]
    with contextlib.suppress(ImportError, ValueError):
        if top and top not in PACKAGES and (spec := importlib.util.find_spec(top)):
            folders = [each + os.sep for each in spec.submodule_search_locations or ()]
            _packages.update(folders or filter(None, [spec.origin]))
    _listen()


def note_use(module: ModuleType) -> None:
    _used[module.__name__] = module


def take_used() -> list[ModuleType]:
    """The plug-ins that were asked for since the last call."""
    modules = list(_used.values())
    _used.clear()
    return modules


@lru_cache(maxsize=4096)
def _digest(path: str, _: Stamp) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def digest_of(path: str) -> str | None:
    """None if there is no such file."""
    with contextlib.suppress(OSError):
        return _digest(path, stamp) if (stamp := _stamp(path)) else None
    return None


def files_of(modules: Sequence[ModuleType]) -> dict[str, str]:
    """By path, the digests of these modules, of the user's modules that they use, and of all that any has opened.

    A file that this process has written is its output, and is left out.
    """
    loaded = [each for each in [*sys.modules.values(), *modules] if isinstance(each, ModuleType)]
    by_file = {str(vars(each).get("__file__")): each for each in loaded}
    paths = [each.__file__ for each in modules if each.__file__ and is_users(each.__file__)]
    for path in paths:
        found = set(_opened_by.get(path, ()))
        # A module that was imported before is not opened again.
        if module := by_file.get(path):
            named = [module.__name__.rpartition(".")[0], *_imported_names(module)]
            found |= {getattr(sys.modules.get(name), "__file__", None) or "<" for name in named}
        paths += sorted(each for each in found if is_users(each) and each not in paths)
    stamps = {path: _stamps.get(path) or _stamp(path) for path in paths}
    digests = {path: digest_of(path) if _stamp(path) == stamp else _CHANGED for path, stamp in stamps.items()}
    return {path: digest for path, digest in sorted(digests.items()) if digest and path not in _written}


def _imported_names(module: ModuleType) -> list[str]:
    with contextlib.suppress(OSError, SyntaxError, ValueError, ImportError):
        return [
            importlib.util.resolve_name(name, module.__package__)
            for name in _imports_in(str(module.__file__), _stamp(str(module.__file__)))
        ]
    return []


@lru_cache(maxsize=1024)
def _imports_in(path: str, _: Stamp | None) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(Path(path).read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (node.module or "")
            names += [base, *(f"{base}{'.' * bool(node.module)}{alias.name}" for alias in node.names)]
    return names
