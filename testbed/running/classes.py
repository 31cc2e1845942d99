"""A class that was defined in a script or a notebook, as a file that any process of a run can load.

The file lies in a folder that is named by a digest of what the class does. That digest is the same in every session, so
the run's seed is too. The bytes of a pickle are not.
"""

import contextlib
import hashlib
import io
import marshal
import pickle
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from dashcore.digests import digest_of
from dashcore.errors import InputError
from dashcore.plugins import loading, names, reads, registry

_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__qualname__", "__doc__", "_abc_impl", "__firstlineno__"}
_BOOKKEEPING |= {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "__slotnames__", "__orig_bases__"}
"""The attributes that Python gives a class, and that say nothing of what it does."""
_STUB = '''"""{name}, as testbed.run() was given it. It loads only in the same version of Python."""

from dashcore.plugins import restore

{name} = restore({data!r}, {version!r}, {files!r}, {folders!r})
'''


def _is_users(module_name: str | None) -> bool:
    """Tells whether a module is the user's own, and not ours or an installed library's."""
    module = sys.modules.get(module_name or "")
    file = getattr(module, "__file__", None)
    return module is None or module_name == "__main__" or bool(file and reads.is_users(file))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """Pickles code with its file's name, so that a traceback can point to the user's line."""
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def _pickled(found: type) -> bytes:
    data = io.BytesIO()
    _Pickler(data).dump(found)
    return data.getvalue()


class _Content:
    """Describes a class by its code, and by all that the code refers to."""

    def __init__(self) -> None:
        self.files: set[str] = set()
        self.folders: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}
        """By id, each object's number and the object. Holding it keeps its id from being given to another."""

    def of(self, thing: Any) -> Any:
        """Returns nested lists of texts that are the same in every session if the object does the same."""
        if thing is None or isinstance(thing, str | bytes | int | float):
            return repr(thing)
        if isinstance(thing, tuple):
            return list(map(self.of, thing))
        if isinstance(thing, set | frozenset):
            return sorted(repr(self.of(each)) for each in thing)
        if id(thing) in self._seen:
            return self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing
        if isinstance(thing, list | dict):
            return self.of(tuple(thing.items() if isinstance(thing, dict) else thing))
        if isinstance(thing, ModuleType):
            return [thing.__name__, self._module(thing.__name__)]
        if isinstance(thing, type | FunctionType):
            if not _is_users(thing.__module__):
                return [thing.__module__, thing.__qualname__]
            self._module(thing.__module__)
            return self._function(thing) if isinstance(thing, FunctionType) else self._class(thing)
        if isinstance(thing, CodeType):
            self.files.add(thing.co_filename)
            return self.of((thing.co_code, thing.co_consts, thing.co_names))
        # A method, a property, a partial function or a decorated one is described by what it wraps.
        for name in "__func__", "fget", "func", "__wrapped__":
            if hasattr(type(thing), name) or name in getattr(thing, "__dict__", ()):
                return self.of((getattr(thing, name), getattr(thing, "args", ()), getattr(thing, "keywords", ())))
        if _is_users(type(thing).__module__) and hasattr(thing, "__dict__"):
            return self.of((type(thing), vars(thing)))
        return hashlib.sha256(cloudpickle.dumps(thing)).hexdigest()

    def _module(self, name: str) -> str | None:
        """Returns the digest of a user's module, and notes the folder from which it is imported."""
        file = getattr(sys.modules.get(name), "__file__", None)
        if not (file and _is_users(name)):
            return None
        depth = name.count(".")
        if file.endswith("__init__.py"):
            depth += 1
        self.folders.add(str(Path(file).resolve().parents[depth]))
        return digest_of(file)

    def _class(self, found: type) -> Any:
        """Describes a class by its bases and its own attributes."""
        own = {name: each for name, each in sorted(vars(found).items()) if name not in _BOOKKEEPING}
        return self.of((found.__bases__, own))

    def _function(self, function: FunctionType) -> Any:
        """Describes a function by its code, its defaults, and the global and enclosing variables that it uses."""
        codes = [function.__code__]
        named = {}
        for code in codes:  # The list grows by the functions that are nested in each.
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
            for name in code.co_names:
                if name in function.__globals__:
                    named[name] = function.__globals__[name]
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        return self.of((function.__code__, function.__defaults__, function.__kwdefaults__, named, cells))


class ClassStore:
    """The classes of one study.

    Until it is closed, this process uses the classes themselves. So a debugger sees the user's own variables, and
    nothing is unpickled here, which would overwrite the methods of the user's class with copies.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: dict[type, str] = {}
        self._loans = contextlib.ExitStack()

    def name_of(self, found: type) -> str:
        """Stores a class if it is new, and returns the name by which a scenario can refer to it."""
        if found not in self._names:
            self._names[found] = self._loans.enter_context(registry.lent(found, self._store(found)))
        return self._names[found]

    def _store(self, found: type) -> str:
        """Writes the file that restores a class, and returns `file:Class`."""
        content = _Content()
        module = sys.modules.get(found.__module__)
        # Pickled by value, the class keeps any change that was made to it after its module was imported.
        by_value = module and found.__module__ not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
        try:
            if by_value:
                cloudpickle.register_pickle_by_value(module)
            data = _pickled(found)
            digest = hashlib.sha256(repr(content.of(found)).encode()).hexdigest()[:16]
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(
                f"{found.__name__} cannot be sent to the processes of a run ({error}); "
                "open files and the like in its constructor, and not in a global variable"
            ) from None
        finally:
            if by_value:
                cloudpickle.unregister_pickle_by_value(module)
        name = found.__name__ if found.__name__.isidentifier() else "Policy"
        # Results tell policies apart by their names.
        twins = sum(each.__name__ == found.__name__ for each in self._names)
        stem = f"{name}-{twins + 1}" if twins else name
        file = self._folder.absolute() / digest / f"{stem}{names.STORED_CLASS}"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            places = {"files": sorted(content.files), "folders": sorted(content.folders)}
            file.write_text(_STUB.format(name=name, data=data, version=sys.version_info[:2], **places), "utf-8")
        loading.user_files.update(content.files)
        return f"{file}:{name}"

    def close(self) -> None:
        self._loans.close()
