"""The keys that run a program of the user's, on a node or in the place of the cache.

A program runs in a folder of its own, which gets a copy of each of its files. So a word of the command that names a
file is cut down to the file's name, and the file is added to `files`. The command then reads the same on any machine.
"""

import os
import re
import shlex
from pathlib import Path
from typing import Any, Self

from pydantic import SerializerFunctionWrapHandler, ValidationInfo, field_validator, model_serializer, model_validator

from dashcore.errors import InputError
from dashcore.net import programs
from testbed.scenario.values import FilePath, Section, locate

PROGRAM_KEYS = ("command", "config", "files")
_SCRIPT_SUFFIXES = (".py", ".sh", ".js", ".pl", ".rb")
_INPUT_SUFFIXES = (*_SCRIPT_SUFFIXES, ".cfg", ".conf", ".vcl", ".toml", ".yaml", ".yml")
"""An absolute path with another ending may be one that the program writes, or a part of its host. It is left alone."""
_SHELL_OPERATORS = ("|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1")
_BEFORE_A_PATH = re.compile(r"(--?[\w-]+=)?(\{dir\}/)?")


def split_option(word: str) -> tuple[str, str]:
    """Splits a word into what may stand before a path, as in `--rules=a.txt` or `{dir}/a.txt`, and the rest."""
    value = _BEFORE_A_PATH.sub("", word, count=1)
    return word.removesuffix(value), value


def _is_file(path: str) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - it never raises, however long the word is


def _is_installed(word: str) -> bool:
    return "/" not in word and programs.find(word) is not None


def _file_named(value: str, is_program: bool, info: ValidationInfo) -> str | None:
    """Returns the file of the user's that a word names, if it names one."""
    path = locate(value, info)
    if not _is_file(path):
        return None
    if value.startswith("/"):
        is_own_program = is_program and Path(path).parent == Path(locate(".", info))
        return path if is_own_program or value.endswith(_INPUT_SUFFIXES) else None
    if is_program and _is_installed(value):
        return None
    return path


def _must_be_a_file(word: str, position: int) -> bool:
    """Tells whether a word can only be meant as a file beside the scenario, as in `./serve` or `python3 serve.py`."""
    if position > 1 or not re.fullmatch(r"[\w.][\w./-]*", word):
        return False
    return word.endswith(_SCRIPT_SUFFIXES) or (position == 0 and "/" in word)


class ProgramSection(Section):
    """A node, or `[cache]` with `kind = "command"`, can run [a program of yours](how-to/run-your-own-program.md) on
    real packets. These placeholders are filled in, and all other braces, and `${port}`, stay as they are:

    - `{port}` is the port on which a server must listen, on all of the node's addresses.
    - `{upstream}` is the `host:port` of the server that a proxy asks.
    - `{dir}` is the folder in which the program runs, which is removed after the run.
    - `{config}` is the name of the filled-in `config` in that folder.
    - `{capacity}` is a proxy's `cache.capacity` in bytes.
    """

    command: list[str] | None = None
    """The program and its arguments, which no shell reads. One text is split into words at its spaces, except within
    quotes."""
    config: FilePath | None = None
    """A file in which the placeholders are filled in too. nginx takes an `nginx.conf` or the inside of its `http`
    block, with `listen {port};` and `proxy_pass http://{upstream};`. Varnish takes a VCL file, with `backend origin {
    .host = "{upstream}"; }`. Traffic Server takes a `records.config`, whose lines overrule ours, or a `remap.config`,
    `cache.config` or `plugin.config`, which replaces ours."""
    files: list[FilePath] = []
    """Other files and folders that the program reads. Its folder gets a copy of these, of the files that the command
    names, and of the modules that a Python script imports from beside it. Each goes by the last part of its path there.
    An absolute path in the command is left alone, unless it ends like a script or a configuration file."""

    @property
    def stated_program_keys(self) -> list[str]:
        return [key for key in PROGRAM_KEYS if getattr(self, key)]

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leaves these keys out of the resolved table of a node or a cache that runs no program."""
        return {key: value for key, value in usual(self).items() if value or key not in PROGRAM_KEYS}

    @field_validator("command", mode="before")
    @classmethod
    def _as_words(cls, command: Any) -> Any:
        if isinstance(command, list):
            return [str(word) if type(word) in (int, float) else word for word in command]
        if not isinstance(command, str):
            return command
        words = shlex.split(command)
        for word in words:
            if word in _SHELL_OPERATORS:
                raise InputError(f"no shell reads it, so {word!r} would be a plain word; use a script, or write a list")
        return words

    @field_validator("command")
    @classmethod
    def _has_a_program(cls, words: list[str] | None) -> list[str] | None:
        if words is not None and not (words and words[0].strip()):
            raise InputError('it names no program; write one like ["python3", "proxy.py", "{port}", "{upstream}"]')
        if words and any("\0" in word for word in words):
            raise InputError("a word cannot hold a zero byte")
        return words

    @field_validator("files", mode="before")
    @classmethod
    def _as_list(cls, files: Any) -> Any:
        return [files] if isinstance(files, str) else files

    @model_validator(mode="after")
    def _find_files(self, info: ValidationInfo) -> Self:
        if not self.stated_program_keys:
            return self
        if self.config and not _is_file(self.config):
            raise InputError(f"config: there is no file {self.config}")
        by_name: dict[str, str] = {}

        def take(path: str) -> str:
            name = Path(path).name
            if by_name.setdefault(name, path) != path:
                raise InputError(f"{by_name[name]} and {path} would have one name in the program's folder; rename one")
            return name

        for path in filter(None, [self.config, *self.files]):
            if not os.path.exists(path):  # noqa: PTH110 - it never raises
                raise InputError(f"files: there is no file or folder {path}")
            take(path)

        words = list(self.command or ())
        for position, word in enumerate(words):
            option, value = split_option(word)
            if value.removeprefix("./").partition("/")[0] in by_name:
                continue
            named = _file_named(value, position == 0, info)
            if named:
                words[position] = option + take(named)
            elif _must_be_a_file(word, position) and not _is_installed(word):
                raise InputError(f"command: there is no file {locate(word, info)}")
        if words and words[0] in by_name:
            words[0] = f"./{words[0]}"
        if words and " " in words[0] and "/" not in words[0]:
            raise InputError(f"command: {words[0]!r} is taken as one program's name; give each word its own quotes")

        # The section is frozen, and the resolved scenario is to name every file.
        object.__setattr__(self, "command", words or None)
        object.__setattr__(self, "files", sorted(set(by_name.values()) - {self.config}, key=os.path.basename))
        return self
