"""Loads a user's Python file or module, forgets it again, and says where in it an exception arose.

A file becomes a module whose name follows from its path and its content. So two files of one name do not collide, and
an edited file is run again.
"""

import contextlib
import importlib
import os
import sys
import traceback
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from dashcore.errors import InputError
from dashcore.plugins import reads
from dashcore.plugins.imports import neighbours

user_files: set[str] = set()
"""The files whose code is a user's. An exception, or a call that is stuck, is reported at a line of one of them."""

_loaded_files: set[Path] = set()
"""The files that were loaded since the last `start_afresh`."""
_files_with_numpy: set[Path] = set()


class ExitCalled(Exception):
    """Code called `sys.exit()` where it may end only itself, and not the process that it runs in."""


@contextlib.contextmanager
def exit_as_error() -> Iterator[None]:
    """Makes a plug-in's `sys.exit()` fail as any other exception does: with its line, and never as a success."""
    try:
        yield
    except SystemExit as stop:
        argument = "" if stop.code is None else repr(stop.code)
        raise ExitCalled(f"it called sys.exit({argument})").with_traceback(stop.__traceback__) from None


def load_module(source: str) -> ModuleType:
    """Loads a module by its file, if `source` ends in .py, and otherwise by its name. Any failure is an InputError."""
    try:
        with exit_as_error():
            if source.endswith(".py"):
                return _load_file(Path(source))
            return importlib.import_module(source)
    except InputError:
        raise
    except Exception as error:
        # What is missing may be the module itself or a package above it, or else something that it imports.
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module {source!r}; a file's name must end in .py") from None
        raise InputError(explain(error)) from None


def _load_file(path: Path) -> ModuleType:
    path = path.resolve()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    user_files.add(str(path))
    _loaded_files.add(path)
    source = path.read_bytes()
    name = f"testbed_plugin_{zlib.crc32(bytes(path) + source):08x}"
    if name in sys.modules:
        return sys.modules[name]

    if b"numpy" in source:
        _files_with_numpy.add(path)
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module
    allow_imports_from(str(path.parent))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return sys.modules[name]


def allow_imports_from(folder: str) -> None:
    """Puts a folder last on the import path: a file may import its neighbours, but not hide an installed module."""
    if folder not in sys.path:
        sys.path.append(folder)


def any_file_mentions_numpy() -> bool:
    """Tells whether a loaded file may use numpy, even if it imports it only inside a function."""
    return bool(_files_with_numpy)


def start_afresh() -> None:
    """Drops plug-ins' files and their neighbours, so that nothing that a run left in them reaches the next."""
    if not _loaded_files:
        return
    stale: set[str] = set()
    for loaded in _loaded_files:
        if loaded.is_file():
            stale.update(map(str, neighbours(loaded)))
    _loaded_files.clear()
    for name, module in _imported_modules():
        file = vars(module).get("__file__")
        if file in stale and name != "__main__" and reads.is_users(str(file)):
            del sys.modules[name]


def forget(folder: Path) -> None:
    """Drops the plug-ins of a folder and what they imported from it, so that later ones of the same name are read."""
    inside = f"{folder.resolve()}{os.sep}"
    for name, module in _imported_modules():
        places = [vars(module).get("__file__"), *vars(module).get("__path__", ())]
        if any(str(place).startswith(inside) for place in places):
            del sys.modules[name]
    sys.path[:] = [each for each in sys.path if not each.startswith(inside)]


def _imported_modules() -> list[tuple[str, ModuleType]]:
    """Returns the names and modules in `sys.modules`, without the other objects that some libraries put there."""
    return [(name, module) for name, module in list(sys.modules.items()) if isinstance(module, ModuleType)]


def explain(error: BaseException) -> str:
    """Describes an exception in one line, at the last line of a user's code that it passed, or else where it arose."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    what = str(error) if isinstance(error, ExitCalled) else f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return what
    users_frames = [frame for frame in frames if frame.filename in user_files]
    innermost = (users_frames or frames)[-1]
    return f"{innermost.filename}, line {innermost.lineno}: {what}"
