"""The name of a plug-in, which is a built-in word, `file.py:Class` or `package.module:Class`."""

from collections.abc import Callable
from pathlib import Path

STORED_CLASS = ".class.py"
"""The suffix of a file that holds a class from a script or a notebook. Its folder is named by a digest of the class."""


def plugin_file(name: str) -> Path | None:
    """Returns the file in a name of the form `file.py:Class`, and None for any other name."""
    source = name.rpartition(":")[0]
    return Path(source) if source.endswith(".py") else None


def label_of(name: str) -> str:
    """Returns what results call a plug-in: its name without folders, or for a stored class the class's name."""
    file = plugin_file(name)
    if file and file.name.endswith(STORED_CLASS):
        _, dot, attribute = name.rpartition(":")[2].partition(".")
        return file.name.removesuffix(STORED_CLASS) + dot + attribute
    return Path(name).name


def moved_plugin(name: str, move: Callable[[Path], Path]) -> str:
    """Returns a plug-in's name once its file, if it has one, is where `move` says."""
    file = plugin_file(name)
    if not file:
        return name
    class_name = name.rpartition(":")[2]
    return f"{move(file)}:{class_name}"
