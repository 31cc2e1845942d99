"""Someone else's program, and what all the roles that run one share.

A server has 30 s to listen, before time zero, and the run fails if it does not or if it ends early. A program that
serves nothing starts at time zero, and may finish with the status 0. A crash by `[[events]]` deletes what a program has
written in its own folder, but a store that it keeps elsewhere survives.
"""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dashcore.errors import InputError
from dashcore.placeholders import placeholders_in
from dashcore.plugins.imports import files_of_program
from dashcore.text import read_text
from testbed.deployment import Hosts, Move, ProcessSpec
from testbed.roles import Role

if TYPE_CHECKING:
    from testbed.scenario.programs import ProgramSection

_MAX_CONFIG_BYTES = 10_000_000
"""Our choice."""


@dataclass(frozen=True)
class Program:
    """What the user gave of a program. Its placeholders are filled in on its host."""

    command: Sequence[str] = ()
    files: Sequence[Path] = ()
    config_name: str = ""
    config: str = ""

    @classmethod
    def of(cls, section: "ProgramSection | None") -> Self:
        """Reads the keys of a node or of a cache table."""
        if not section:
            return cls()
        program = cls(command=section.command or (), files=[Path(file) for file in section.files])
        if not section.config:
            return program
        path = Path(section.config)
        text = read_text(path, _MAX_CONFIG_BYTES).replace("\r\n", "\n")
        # HAProxy refuses a file whose last line has no end.
        return replace(program, config_name=path.name, config=text.removesuffix("\n") + "\n")

    def uses(self, placeholder: str) -> bool:
        """Tells whether the command or the configuration has this placeholder."""
        return any(placeholder in placeholders_in(text) for text in (*self.command, self.config))

    def copy_files(self, folder: Path) -> None:
        """Puts a copy of each file into the program's folder."""
        for path in self.files:
            for file in files_of_program(path):
                copy = folder / file.relative_to(path.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
                # A file loses its mode on the way to another machine, and any of them may be a script.
                copy.chmod(0o755)


@dataclass(frozen=True)
class ProgramRole(Role):
    """A role that someone else's program plays. `dashcore.net.supervisor` starts, watches and ends it."""

    module: ClassVar[str] = "dashcore.net.supervisor"
    """The node's process."""
    lacks: ClassVar[Sequence[str]] = ()
    """The placeholders that have no value in this role."""
    simulated_instead: ClassVar[str] = "leave the node's program out"
    """What a user can do to stay in the simulator."""
    program: Program = field(default=Program(), kw_only=True)

    @classmethod
    def check_program(cls, program: Program) -> None:
        """Raises InputError if this role cannot run what the user gave."""
        if not program.command:
            raise InputError('it needs a command, such as command = ["python3", "proxy.py", "{port}", "{upstream}"]')
        for placeholder in cls.lacks:
            if program.uses(placeholder):
                raise InputError(f'{{{placeholder}}} has no value here; it has one with serves = "proxy"')
        if program.uses("config") and not program.config_name:
            raise InputError('{config} has no value; name the file with config = "..."')

    @property
    def title(self) -> str:
        """What messages call the program."""
        return f"the command {self.program.command[0]}"

    @property
    def programs(self) -> Sequence[str]:
        name = self.program.command[0]
        is_in_its_folder = name.startswith(("./", "{dir}")) or Path(name).parts[0] in self._file_names
        return () if is_in_its_folder else (name,)

    @property
    def _file_names(self) -> list[str]:
        return [path.name for path in self.program.files]

    @property
    def need_of_real_time(self) -> str | None:
        return f"{self.title}, which follows the clock on the wall"

    def check_clock(self, clock: str, speed: float) -> None:
        if clock == "simulated":
            raise InputError(
                f"{self.host}: {self.title} needs real packets; use --backend mininet, or {self.simulated_instead}"
            )

    def with_files(self, move: Move) -> Self:
        return replace(self, program=replace(self.program, files=[move(path) for path in self.program.files]))

    def prepare(self, folder: Path) -> None:
        folder.mkdir()
        self.program.copy_files(folder)

    def settings(self, hosts: Hosts) -> dict[str, Any]:
        """Returns the settings of the node's process."""
        settings = hosts.serving(self.host) | {
            "serves": self.serves,
            "command": self.program.command,
            "config_name": self.program.config_name,
            "config": self.program.config,
        }
        if self.asks:
            settings["origin"] = hosts.site(self.asks[0], self.host)
        return settings

    def process(self, hosts: Hosts, stage: int) -> Iterator[ProcessSpec]:
        """Yields the node's one process."""
        yield ProcessSpec(self.host, self.host, self.module, self.settings(hosts), stage)
