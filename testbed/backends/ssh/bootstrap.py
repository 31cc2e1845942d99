"""The first thing that runs on a host, from `python -c`, and so with the standard library alone.

It takes our code from its input unless it has that version. If libraries are missing, it installs them with pip into
an environment of its own. Then it becomes the agent, which acts on this host for the user's `testbed` process.
"""

import importlib.metadata
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

GREETING = "testbed-bootstrap"
LIBRARIES = [
    "httptools>=0.6.4",
    "isodate>=0.7.2",
    "lxml>=5.2",
    "numpy>=2.0",
    "uhashring>=2.3",
    "uvloop>=0.21",
    "cloudpickle>=3.0",
    "http-sf>=1.1",
    "m3u8>=6.0",
]
"""Those of the project's dependencies that a run's processes import."""


def _install_code(folder: Path) -> None:
    """Tells the harness whether the folder exists, and fills it from the zip file that is sent if not."""
    print(f"\n{GREETING} {'has' if folder.is_dir() else 'wants'}", flush=True)
    size = int(sys.stdin.buffer.readline())
    if size:
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=folder.parent))
        zipfile.ZipFile(io.BytesIO(sys.stdin.buffer.read(size))).extractall(partial)
        try:
            partial.rename(folder)
        except OSError:  # A host with the same home folder was quicker.
            shutil.rmtree(partial)


def _numbers(version: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", version)]


def _has(requirement: str) -> bool:
    name, least = requirement.split(">=")
    try:
        return _numbers(importlib.metadata.version(name)) >= _numbers(least)
    except importlib.metadata.PackageNotFoundError:
        return False


def _python_with_libraries(home: Path) -> str:
    """Returns this Python if it has the libraries, and otherwise that of a virtual environment, made if need be."""
    if all(map(_has, LIBRARIES)):
        return sys.executable
    import fcntl  # Windows lacks it, and the harness imports this module there too.

    venv = home / f"venv-{sys.implementation.cache_tag}-{os.uname().machine}"
    python = str(venv / "bin" / "python")
    done = venv / "-".join(LIBRARIES)
    with (home / "lock").open("w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        if not done.exists():
            create = [sys.executable, "-m", "venv", "--clear", str(venv)]
            install = [python, "-m", "pip", "install", "-q", *LIBRARIES]
            for step in create, install:
                if subprocess.run(step, stdin=subprocess.DEVNULL, stdout=sys.stderr, check=False).returncode:
                    sys.exit("cannot install " + ", ".join(LIBRARIES) + "; it needs python3-venv and a way to PyPI")
        done.touch()
    return python


def main() -> None:
    home = Path(sys.argv[1]).expanduser().absolute()
    digest = sys.argv[2]
    as_root = sys.argv[3] == "root"
    if sys.version_info < (3, 11):  # noqa: UP036 - it is the host's, which may be any
        sys.exit("its Python is older than 3.11; name another with the inventory's python key")
    _install_code(home / digest)
    python = _python_with_libraries(home)
    words = ["env", f"PYTHONPATH={home / digest}"]
    if as_root and os.geteuid() != 0:
        # As root it would leave bytecode that the user cannot delete.
        words = ["sudo", "-n", *words, "PYTHONDONTWRITEBYTECODE=1"]
    os.execvp(words[0], [*words, python, "-P", "-m", "testbed.backends.ssh.agent"])


if __name__ == "__main__":
    main()
