"""Gives a benchmark the code of an earlier commit, to measure beside this checkout's."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def check_out(commit: str, folder: Path) -> None:
    """Puts the files of a commit into a new folder, and compiles them as set-up does."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, stdout=subprocess.PIPE).stdout
    folder.mkdir(exist_ok=True)
    # Not tarfile, whose safe way to extract is missing in Debian 12's Python 3.11.2.
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
