"""Looks into the file of a stored class (see `classes`) without running it, and rewrites the paths that it holds."""

import ast
import marshal
import os
import pickle
import pickletools
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from dashcore.plugins.imports import neighbours


def _as_code(value: Any) -> CodeType | None:
    """Returns the code that some bytes of a pickle stand for, if they do."""
    # The top bit of marshal's first byte is a flag, and the rest is the type.
    if not isinstance(value, bytes) or not value or value[0] & 0x7F != ord("c"):
        return None
    try:
        code = marshal.loads(value)
    except (ValueError, EOFError, TypeError):
        return None
    return code if isinstance(code, CodeType) else None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, CodeType):
        yield from _texts((value.co_consts, value.co_names))
    elif isinstance(value, tuple):
        for each in value:
            yield from _texts(each)


def _changed(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, str):
        return change(value)
    if isinstance(value, CodeType):
        return value.replace(co_filename=change(value.co_filename), co_consts=_changed(value.co_consts, change))
    if isinstance(value, tuple):
        return tuple(_changed(each, change) for each in value)
    return value


def _opcode_for(value: str | bytes) -> bytes:
    """Returns the one instruction of a pickle that stands for a text or for bytes."""
    if isinstance(value, str):
        data = value.encode(errors="surrogatepass")
        return pickle.BINUNICODE + len(data).to_bytes(4, "little") + data
    return pickle.BINBYTES + len(value).to_bytes(4, "little") + value


class StoredClass:
    """The content of a file whose name ends in `STORED_CLASS`."""

    def __init__(self, source: bytes) -> None:
        self._tree = ast.parse(source)
        self._call = next(node for node in ast.walk(self._tree) if isinstance(node, ast.Call))
        self.data, self._version, self._files, self.folders = map(ast.literal_eval, self._call.args)

    def texts(self) -> list[str]:
        """Returns the texts and names in the class's code and data."""
        values = [_as_code(value) or value for _, value, _ in pickletools.genops(self.data)]
        return list(dict.fromkeys(_texts(tuple(values))))

    def names_in_code(self) -> set[str]:
        """Returns the texts and names in its code alone."""
        codes = [_as_code(value) for _, value, _ in pickletools.genops(self.data)]
        return set(_texts(tuple(codes)))

    def modules(self) -> dict[Path, list[Path]]:
        """Returns for each folder that it imports from the user's modules that it names, and what those import."""
        names = [text for text in self.texts() if all(part.isidentifier() for part in text.split("."))]
        modules: dict[Path, list[Path]] = {}
        for folder in map(Path, self.folders):
            for name in names:
                path = folder
                for part in name.split("."):
                    path /= part
                    for file in filter(os.path.isfile, [path.with_suffix(".py"), path / "__init__.py"]):
                        modules.setdefault(folder, []).extend(neighbours(file))
        return modules

    def data_files(self) -> list[str]:
        """Returns the texts in it that name a file, other than one of code."""
        return [text for text in self.texts() if not text.endswith(".py") and os.path.isfile(text)]  # noqa: PTH113

    def rewritten(self, change: Callable[[str], str], folders: list[str]) -> bytes:
        """Returns the file with each text changed, and with these folders to import from."""
        instructions = list(pickletools.genops(self.data))
        starts = [start or 0 for _, _, start in instructions]
        data = bytearray()
        for (opcode, value, _), start, end in zip(instructions, starts, [*starts[1:], len(self.data)], strict=True):
            # Frames state their lengths, which change. A pickle does not need them.
            if opcode.name == "FRAME":
                continue
            code = _as_code(value)
            if code:
                data += _opcode_for(marshal.dumps(_changed(code, change)))
            elif isinstance(value, str) and change(value) != value:
                data += _opcode_for(change(value))
            else:
                data += self.data[start:end]
        arguments = [bytes(data), self._version, [change(file) for file in self._files], folders]
        self._call.args = [ast.parse(repr(each), mode="eval").body for each in arguments]
        return ast.unparse(self._tree).encode() + b"\n"
