"""Finds out whether the kernel boots on this machine, and reads the cause of a failure from its messages."""

import contextlib
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from dashcore.errors import RunError
from testbed.backends.mininet.virtual import boot, kernel, source
from testbed.backends.real.process import last_output

# Both are our choices. A boot takes about a tenth of a second.
_TRIAL_BYTES = 64_000_000
_TRIAL_S = 60.0


def trial_boot() -> str:
    """Boots the kernel, runs a program in it, and returns its version. Raises with the cause if that fails."""
    with tempfile.TemporaryDirectory(prefix="testbed-boot-") as name:
        folder = Path(name).resolve()
        answer = folder / "version"
        # The kernel stops when its first process ends.
        script = f"uname -r > {shlex.quote(str(answer))}\n"
        with (
            boot.running(script, folder, _TRIAL_BYTES, seed=0) as process,
            contextlib.suppress(subprocess.TimeoutExpired),
        ):
            process.wait(_TRIAL_S)
        if answer.exists() and (version := answer.read_text().strip()):
            return version
        raise RunError(f"the virtual clock's kernel does not boot: {why_it_ended(folder / boot.CONSOLE)}")


def why_it_ended(console: Path) -> str:
    """Says why a kernel ended early, and what the user can do. `console` is the file with its messages."""
    messages = console.read_text(errors="replace")
    if "ptrace set fp regs failed" in messages:
        return (
            "it is too old for this processor's registers, as Linux 6.12 is for Intel's AMX; remove "
            f"{kernel.path()} and run 'sudo make setup-virtual' where Debian's archive can be reached, "
            f"or {source.WAY_OUT}"
        )
    if re.search(r"ptrace.*(not permitted|denied)|check_ptrace ?:", messages):
        return (
            "it needs seccomp or ptrace, and can use neither here (kernel.yama.ptrace_scope, a container's profile "
            "or a debugger can forbid them); the real clock works without them"
        )
    if panic := re.search(r"Kernel panic - .*", messages):
        return panic[0].strip()
    return last_output(console)


def ran_out_of_memory(failure: str, console: Path) -> bool:
    """Tells whether the kernel refused a process memory, or killed one for the lack of it."""
    return "MemoryError" in failure or "Out of memory" in console.read_text(errors="replace")
