"""Brings back a class that was defined in a script or a notebook, and stored in a result folder.

`testbed.running.classes` stores such a class as a small Python file that calls `restore`. Users keep those files, so
the function's arguments are a stored format.
"""

import pickle
import sys
from collections.abc import Sequence
from typing import Any

from dashcore.errors import InputError
from dashcore.plugins.loading import allow_imports_from, user_files


def restore(data: bytes, version: tuple[int, int], files: Sequence[str], folders: Sequence[str]) -> Any:
    """Unpickles a stored class. It holds bytecode, which only the Python `version` that stored it can run.

    `files` are those that its code came from, and `folders` hold the modules that it uses.
    """
    if version != sys.version_info[:2]:
        raise InputError("this class was stored by Python {}.{}; put it in a file, and name that".format(*version))
    user_files.update(files)
    for folder in folders:
        allow_imports_from(folder)
    return pickle.loads(data)
