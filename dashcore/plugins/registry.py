"""Turns a plug-in's name into its class, and into an instance that has its options and its seed.

Each kind of plug-in has one `Registry`. A name is looked up first among the classes that are lent, then among the
built-in names, and is otherwise taken for a user's `file.py:Class` or `package.module:Class`. A class that
another holds in an attribute is `file.py:Class.attribute`.
"""

import contextlib
import inspect
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar, cast

from dashcore.errors import InputError, unknown
from dashcore.plugins import loading, reads, seeding
from dashcore.plugins.names import STORED_CLASS, label_of, moved_plugin, plugin_file

T = TypeVar("T")

_SWEEP_ADVICE = ". Options go to every policy of a sweep; to give some to one alone, name each in [systems]"
_lent_classes: dict[str, type] = {}


@contextlib.contextmanager
def lent(found: type, name: str | None = None) -> Iterator[str]:
    """Lends a class to all registries of this process for the length of the block, and yields its name there."""
    name = name or f"lent-{id(found)}:{found.__name__}"
    _lent_classes[name] = found
    try:
        yield name
    finally:
        _lent_classes.pop(name, None)


@dataclass(frozen=True)
class Registry(Generic[T]):
    """Finds and makes the plug-ins of one kind."""

    what: str
    """What messages call the kind. It is also part of each instance's seed."""
    base: type
    """The class that each must be a subclass of."""
    built_in: Mapping[str, str]
    """For each built-in name, its `package.module:Class`. The module is imported only when it is asked for."""

    def find(self, name: str) -> type[T]:
        """Returns the class that has this name, or raises an InputError that says why there is none."""
        found = _lent_classes[name] if name in _lent_classes else self._load(name)
        if not issubclass(found, self.base):
            raise InputError(f"{label_of(name)} must be a subclass of {self.base.__module__}.{self.base.__name__}")
        return cast(type[T], found)

    def create(self, name: str, options: Mapping[str, Any] | None = None, seed: int | None = None) -> T:
        """Makes an instance, with `options` as the arguments of its constructor.

        A `seed` is given for a run. A user's own plug-in then finds the global random generators seeded too.
        """
        found = self.find(name) if seed is None else self._find_and_seed_globals(name, seed)
        if options:
            self._check_options(name, found, options)
        try:
            with loading.exit_as_error():
                return seeding.construct(found, options or {}, seed=f"{seed} {self.what}")
        except Exception as error:
            # A TypeError is most likely about the options, and not about a line of the user's code.
            is_in_users_code = name not in self.built_in and not isinstance(error, TypeError)
            cause = loading.explain(error) if is_in_users_code else str(error)
            label = label_of(name) if STORED_CLASS in name else name
            raise InputError(f"cannot make the {self.what} {label!r}: {cause}") from None

    def asked_for(self, plugin: object, plugin_name: str, attribute: str) -> str:
        """Returns the name of the plug-in that another one, or its class, asks for in an attribute.

        The attribute holds a name or a class. The name that is returned holds in any folder and any process.
        """
        wanted = getattr(plugin, attribute)
        holder = plugin if isinstance(plugin, type) else type(plugin)
        if isinstance(wanted, str):
            return moved_plugin(wanted, lambda file: _beside(holder, plugin_name, attribute, file))
        if not (isinstance(wanted, type) and issubclass(wanted, self.base)):
            raise InputError(
                f"{holder.__name__}.{attribute} must be a name or a subclass of "
                f"{self.base.__module__}.{self.base.__name__}, and not {wanted!r}"
            )
        for name, place in self.built_in.items():
            if place == f"{wanted.__module__}:{wanted.__qualname__}":
                return name
        source = plugin_name.rpartition(":")[0]
        is_in_a_module = plugin_name not in _lent_classes and STORED_CLASS not in plugin_name
        class_name = wanted.__name__
        if is_in_a_module and getattr(loading.load_module(source), class_name, None) is wanted:
            return f"{source}:{class_name}"
        if getattr(holder, attribute) is not wanted:
            raise InputError(f"set {attribute} = {wanted.__name__} on the class {holder.__name__}, not on an instance")
        return f"{plugin_name}.{attribute}"

    def _load(self, name: str) -> type:
        source, colon, class_name = self.built_in.get(name, name).rpartition(":")
        if not colon:
            raise InputError(f"{unknown(self.what, name, self.built_in)} (a class of your own is file.py:Class)")
        if "." in class_name:
            return self._held_class(name)
        module = loading.load_module(source) if name in self.built_in else _load_users_module(source)
        classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
        if class_name not in classes:
            raise InputError(f"{source}: {unknown('class', class_name, classes)}")
        return classes[class_name]

    def _held_class(self, name: str) -> type:
        """Returns the class that has a name of the form `file.py:Class.attribute`."""
        holder_name, _, attribute = name.rpartition(".")
        holder = _lent_classes.get(holder_name) or self._load(holder_name)
        found = getattr(holder, attribute, None)
        if not isinstance(found, type):
            raise InputError(f"{label_of(holder_name)} has no class {attribute!r}")
        return found

    def _find_and_seed_globals(self, name: str, seed: int) -> type[T]:
        if name in self.built_in:
            return self.find(name)
        is_lent = name in _lent_classes
        if not is_lent:
            # A package is loaded once for many runs, so what it draws then must not depend on which came first.
            seeding.seed_globals(0)
        found = self.find(name)
        # A class that is lent under its stored file's name must draw what it would in a process that loads that file.
        if not is_lent or plugin_file(name):
            seeding.seed_globals(seed, with_numpy=loading.any_file_mentions_numpy())
        return found

    def _check_options(self, name: str, found: type[T], options: Mapping[str, Any]) -> None:
        """Refuses an option that the constructor does not take."""
        parameters = inspect.signature(found).parameters
        if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            return
        for option in options:
            if option in parameters:
                continue
            if parameters:
                fault = unknown("option", option, parameters)
            elif name in self.built_in:
                fault = "it takes no options" + _SWEEP_ADVICE
            else:
                fault = "it takes no options"
            raise InputError(f"cannot make the {self.what} {label_of(name)!r}: {fault}")


def _beside(holder: type, holder_name: str, attribute: str, file: Path) -> Path:
    """Returns the whole path of a file that a class names in an attribute.

    It starts beside the file of the class that sets the attribute, which may be a base class. A class from a script or
    a notebook is stored without its file, so its path starts in the current folder.
    """
    folder = Path.cwd()
    if STORED_CLASS not in holder_name:
        # An instance may have a value of its own, which no class states.
        setters = [each for each in holder.__mro__ if plugin_file(str(vars(each).get(attribute)))]
        module = sys.modules.get([*setters, holder][0].__module__)
        if module and module.__file__:
            folder = Path(module.__file__).absolute().parent
    return Path(os.path.normpath(folder / os.path.expanduser(file)))  # noqa: PTH111 - it never raises


def _load_users_module(source: str) -> ModuleType:
    """Loads a user's file or module, and notes it and all that it reads for the record of the run."""
    reads.watch(None if source.endswith(".py") else source)
    module = loading.load_module(source)
    if module.__file__:
        loading.user_files.add(module.__file__)
        reads.note_use(module)
    return module
