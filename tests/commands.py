"""Running the product as its users do."""

import contextlib
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd

from tests.forked import run_forked

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/cases"
"""Ordinary scenarios, each of which once gave a wrong conclusion."""
TESTBED = [sys.executable, "-m", "testbed"]
SHORT_VIDEO = 'video = { ladder = ["400kbit", "800kbit", "1600kbit", "3200kbit"], segment = "4s", duration = "40s" }\n'


def cli(*arguments, status=0, report=False, cwd=".", **options):
    """Drawing a report takes longer than most runs here, so a test that reads one asks for it."""
    arguments += ("--no-report",) * (arguments[0] in ("run", "reproduce") and not report)
    words = list(map(str, arguments))
    if options:
        done = subprocess.run([*TESTBED, *words], cwd=cwd, capture_output=True, text=True, timeout=240, **options)
    else:
        done = run_forked(words, cwd, timeout=240)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def scenario(folder, text="", video=SHORT_VIDEO):
    path = folder / "scenario.toml"
    path.write_text(video + textwrap.dedent(text))
    return path


def summary(folder):
    return pd.read_csv(folder / "summary.csv")


@contextlib.contextmanager
def serving(*arguments):
    """Runs `testbed origin` or `testbed cache` on a free port, and yields the URL that it prints."""
    command = [*TESTBED, *map(str, arguments), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            yield url
        finally:
            process.terminate()


def wait_for(condition, patience_s=60):
    end = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return found


def descendants(pid):
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parents[int(path.parent.name)] = int(path.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for each in found:
        found += [child for child, parent in parents.items() if parent == each]
    return found[1:]


def command_of(pid):
    """Empty for a process that has ended."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
    except OSError:
        return ""
