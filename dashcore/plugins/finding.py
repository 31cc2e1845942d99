"""Finds an algorithm's class by a built-in name, by `file.py:Class` or by `package.module:Class`."""

import ast
import contextlib
import importlib
import inspect
import os
import pickle
import sys
import traceback
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar, cast

from dashcore.errors import InputError, unknown
from dashcore.plugins import reads as plugin_reads
from dashcore.plugins import seeding

T = TypeVar("T")
STORED_CLASS = ".class.py"
"""How the file ends that holds a class from a script or a notebook. Its folder is named by a digest of the class."""

_OWN_OPTIONS = ". Options go to every policy of a sweep; to give some to yours alone, write a subclass that sets them"
user_files: set[str] = set()
_lent: dict[str, type] = {}
_loaded: set[Path] = set()
_wants_numpy: set[str] = set()


def plugin_file(name: str) -> Path | None:
    source = name.rpartition(":")[0]
    return Path(source) if source.endswith(".py") else None


def label_of(name: str) -> str:
    """What results call a plug-in."""
    file = plugin_file(name)
    return file.name.removesuffix(STORED_CLASS) if file and file.name.endswith(STORED_CLASS) else Path(name).name


def restore(data: bytes, version: tuple[int, int], files: Sequence[str], folders: Sequence[str]) -> Any:
    """A stored class. `files` are those that its code came from, and `folders` hold the modules that it uses."""
    if version != sys.version_info[:2]:
        raise InputError("this class was stored by Python {}.{}; put it in a file, and name that".format(*version))
    user_files.update(files)
    sys.path += [each for each in folders if each not in sys.path]
    return pickle.loads(data)


@contextlib.contextmanager
def lent(found: type, name: str | None = None) -> Iterator[str]:
    """Meanwhile, and in this process alone, a class goes by the name that this yields."""
    name = name or f"lent-{id(found)}:{found.__name__}"
    _lent[name] = found
    try:
        yield name
    finally:
        _lent.pop(name, None)


def moved_plugin(name: str, move: Callable[[Path], Path]) -> str:
    file = plugin_file(name)
    return f"{move(file)}:{name.rpartition(':')[2]}" if file else name


def forget(folder: Path) -> None:
    """Drops the plug-ins of a folder and what they imported from it, so that later ones of the same name are read."""
    inside = f"{folder.resolve()}{os.sep}"
    for name, module in list(sys.modules.items()):
        places = (
            [vars(module).get("__file__"), *vars(module).get("__path__", ())] if isinstance(module, ModuleType) else []
        )
        if any(str(place).startswith(inside) for place in places):
            del sys.modules[name]
    sys.path[:] = [each for each in sys.path if not each.startswith(inside)]


def start_afresh() -> None:
    """Plug-ins' files and their helpers are loaded anew, so that nothing that a run left in them reaches the next."""
    if not _loaded:
        return
    files = {str(each) for file in _loaded if file.is_file() for each in neighbours(file)}
    _loaded.clear()
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if file in files and name != "__main__" and plugin_reads.is_users(str(file)):
            del sys.modules[name]


def neighbours(file: Path) -> list[Path]:
    """A plug-in's file, and the Python files in or below its folder that it imports, however indirectly."""
    found = [file]
    for each in found:
        try:
            tree = ast.parse(each.read_bytes())
        except (SyntaxError, ValueError):
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
                base = each.parents[min(level, len(each.parents)) - 1] if level else file.parent
                for parts in (f"{module}.{alias.name}".strip(".").split(".") for alias in node.names):
                    paths = [base.joinpath(*parts[: at + 1]) for at in range(len(parts))]
                    files = [other for path in paths for other in (path.with_suffix(".py"), path / "__init__.py")]
                    found += [
                        other
                        for other in files
                        if other.is_file() and other not in found and other.is_relative_to(file.parent)
                    ]
    return found


def explain(error: BaseException) -> str:
    """An exception in one line, placed at the last line of a user's code that it passed, or else where it arose."""
    what = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    frames_of_note = [frame for frame in frames if frame.filename in user_files] or frames
    return f"{frames_of_note[-1].filename}, line {frames_of_note[-1].lineno}: {what}" if frames else what


def _load_file(path: Path) -> ModuleType:
    path = path.resolve()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    user_files.add(str(path))
    _loaded.add(path)
    source = path.read_bytes()
    name = f"testbed_plugin_{zlib.crc32(bytes(path) + source):08x}"
    if name not in sys.modules:
        if b"numpy" in source:
            _wants_numpy.add(str(path))
        module = ModuleType(name)
        module.__file__ = str(path)
        sys.modules[name] = module
        # The file may import its neighbours, but must not hide an installed module by its name.
        sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def load_module(source: str) -> ModuleType:
    """By its file or by its name."""
    try:
        return _load_file(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module {source!r}; a file's name must end in .py") from None
        raise InputError(explain(error)) from None


@dataclass(frozen=True)
class Registry(Generic[T]):
    """The classes of one kind, by name."""

    what: str
    base: type
    built_in: Mapping[str, str]

    def find(self, name: str) -> type[T]:
        if name in _lent:
            return self._of_kind(name, _lent[name])
        source, colon, class_name = self.built_in.get(name, name).rpartition(":")
        if not colon:
            raise InputError(f"{unknown(self.what, name, self.built_in)} (a class of your own is file.py:Class)")
        if name not in self.built_in:
            plugin_reads.watch(None if source.endswith(".py") else source)
        module = load_module(source)
        if name not in self.built_in and module.__file__:
            user_files.add(module.__file__)
            plugin_reads.note_use(module)
        classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
        if class_name not in classes:
            raise InputError(f"{source}: {unknown('class', class_name, classes)}")
        return self._of_kind(name, classes[class_name])

    def _of_kind(self, name: str, found: Any) -> type[T]:
        if not issubclass(found, self.base):
            raise InputError(f"{label_of(name)} must be a subclass of {self.base.__module__}.{self.base.__name__}")
        return cast(type[T], found)

    def create(self, name: str, options: Mapping[str, Any] | None = None, seed: int | None = None) -> T:
        """With a `seed` it is for a run, and a user's own also finds the global sources of chance seeded."""
        seeds_globals = seed is not None and name not in self.built_in and name not in _lent
        if seeds_globals:
            # A package is loaded once for many runs, so what it draws then must not depend on which came first.
            seeding.seed_globals(0)
        found = self.find(name)
        if seed is not None and name not in self.built_in and (seeds_globals or plugin_file(name)):
            seeding.seed_globals(seed, bool(_wants_numpy))
        takes = inspect.signature(found).parameters if options else {}
        if not any(each.kind is each.VAR_KEYWORD for each in takes.values()):
            for option in (options or {}).keys() - takes.keys():
                fault = unknown("option", option, takes) if takes else "it takes no options"
                fault += _OWN_OPTIONS * (name in self.built_in and not takes)
                raise InputError(f"cannot make the {self.what} {label_of(name)!r}: {fault}")
        making = seeding.being_made.set(own_seed := f"{seed} {self.what}")
        try:
            made = found(**(options or {}))
            getattr(made, "__dict__", {})["_seed_of_run"] = own_seed
            return made
        except Exception as error:
            cause = explain(error) if name not in self.built_in and not isinstance(error, TypeError) else error
            raise InputError(
                f"cannot make the {self.what} {label_of(name) if STORED_CLASS in name else name!r}: {cause}"
            ) from None
        finally:
            seeding.being_made.reset(making)
