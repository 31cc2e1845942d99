"""A node's process, as the conductor sees it, and one that runs on this machine."""

import contextlib
import os
import subprocess
from pathlib import Path
from typing import IO, Protocol


def last_output(path: Path, lines: int = 3) -> str:
    """Returns the last lines of a process's output as one line, for a message."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 2000, 0))
        tail = [line.strip() for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    return " | ".join(tail[-lines:]) or "no output"


class Process(Protocol):
    """A node's process, here or on another machine.

    What it prints as errors is in <name>.log of the run's folder, by the time that it has ended.
    """

    log: str
    """Where it is to write its events."""
    clock_offset_s: float
    """What its time.monotonic() reads more than ours."""

    def fileno(self) -> int:
        """Returns the descriptor of its output, which closes when it ends."""

    def tell(self, line: str) -> None:
        """Writes a line to its input."""

    def dismiss(self) -> None:
        """Closes its input, which tells it to end."""

    def wait(self) -> int:
        """Waits for its end. Returns its exit status, or minus the number of the signal that killed it."""


class PipedProcess:
    """A child of ours, spoken to through two pipes."""

    clock_offset_s = 0.0

    def __init__(self, its_input: IO[bytes], its_output: IO[bytes], folder: Path, name: str) -> None:
        self.log = str(folder / f"{name}.jsonl")
        self._input = its_input
        self._output = its_output

    def fileno(self) -> int:
        return self._output.fileno()

    def tell(self, line: str) -> None:
        # Its death is reported when its output ends.
        with contextlib.suppress(BrokenPipeError):
            self._input.write(line.encode() + b"\n")
            self._input.flush()

    def dismiss(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._input.close()


class LocalProcess(PipedProcess):
    """A node that is a command."""

    def __init__(self, command: list[str], folder: Path, name: str) -> None:
        with (folder / f"{name}.log").open("wb") as output:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=output, process_group=0
            )
        assert self.popen.stdin and self.popen.stdout
        super().__init__(self.popen.stdin, self.popen.stdout, folder, name)

    def wait(self) -> int:
        return self.popen.wait()
