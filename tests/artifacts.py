"""Making a study, packing it, and running its artifact again as a reviewer would."""

import contextlib
import re
import shlex
import shutil
import textwrap
import zipfile

from click.testing import CliRunner

from testbed.cli import main

SHORT_VIDEO = 'video = { ladder = ["400kbit", "800kbit", "1600kbit", "3200kbit"], segment = "4s", duration = "24s" }\n'
RANDOM_POLICY = """
    from cache_node.prefetch import Pick, Prefetch

    class Mine(Prefetch):
        def __init__(self, table=None):
            self.table = table

        def plan(self, session):
            most = int(open(self.table).read()) if self.table else 3
            return [Pick(session.index + 1, self.random.randrange(most))]
"""
"""What it does follows from the run's seed, so a rerun with another seed has another summary."""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text((SHORT_VIDEO if name.endswith("s.toml") else "") + textwrap.dedent(text))


def trace(mbps):
    return "time_s,rate_mbps\n" + "".join(f"{second},{mbps + second % 3}\n" for second in range(20))


def given(folder, *words, status=0):
    """Gives a command in this process, and returns what it printed."""
    with contextlib.chdir(folder):
        done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def simulate(folder, *words, status=0):
    return given(folder, *words, "--backend", "sim", "--jobs", 1, "--no-report", "--out", "out", status=status)


def unpacked(archive, folder, remove):
    """Unpacks an artifact, removes the author's folders, and returns the words of the README's command."""
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    for each in remove:
        shutil.rmtree(each)
    (command,) = re.findall(r"```sh\n(.*)\n```", (folder / "README.md").read_text())
    return shlex.split(command)


def contents(archive):
    with zipfile.ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist()}
