"""The record in each part's kept folder: which code measured it, when, on what machine, and how long that took."""

import ast
import json
import os
import platform
import re
import subprocess
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from dashcore.digests import code_files, digest_of, digest_of_json
from testbed.analysis.report import simulator_errors

ROOT = Path(__file__).parents[2]
KEPT = ROOT / "results" / "reference"
_RECORD = "record.json"


class Machine(NamedTuple):
    """The kind of machine that measured a part."""

    processor: str
    cores: int
    system: str
    kernel: str
    python: str


@dataclass(frozen=True)
class Record:
    """What is known of one measurement of a part. What was not noted at the time is None."""

    commit: str
    date: str
    machine: Machine
    wall_minutes: float | None
    processor_minutes: float | None = None
    cores_used: int | None = None
    """How many of the machine's cores the measurement was allowed."""
    code: str | None = None
    """What `digest_of_code` returned for the part."""
    files: dict[str, str] = field(default_factory=dict)
    """The digest of each public file or folder that the part read, by the name of its option."""
    note: str = ""
    """What a reader must know of this very measurement. It is written by hand, and goes with the measurement."""

    @property
    def expected_minutes(self) -> float | None:
        """What measuring again should take. The processor's time stands in where the wall time is not known."""
        return self.processor_minutes if self.wall_minutes is None else self.wall_minutes

    def write(self, folder: Path) -> None:
        fields = asdict(self) | {"machine": self.machine._asdict()}
        (folder / _RECORD).write_text(json.dumps(fields, indent=1) + "\n")


def record_in(folder: Path) -> Record | None:
    """Returns the record in a part's kept folder, or None if the part has not been measured."""
    if not (folder / _RECORD).exists():
        return None
    fields = json.loads((folder / _RECORD).read_text())
    return Record(**fields | {"machine": Machine(**fields["machine"])})


def this_machine() -> Machine:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    release = platform.freedesktop_os_release()
    return Machine(
        processor=models[0] if models else platform.machine(),
        cores=os.cpu_count() or 1,
        system=f"{release['NAME'].removesuffix(' GNU/Linux')} {release.get('VERSION_ID', '')}".strip(),
        kernel=platform.release().partition("-")[0],
        python=platform.python_version(),
    )


def _git(*arguments: str) -> str:
    # Under sudo, git would refuse a checkout that is not root's.
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", str(ROOT), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def this_commit() -> str:
    """Returns the commit that is measured, with a plus if the code differs from it."""
    commit = _git("rev-parse", "--short", "HEAD") or "unknown"
    if _git("status", "--porcelain", "--", ".", ":!docs", ":!results", ":!tests", ":!*.md"):
        return commit + "+"
    return commit


def _imported_by(source: Path) -> Iterator[Path]:
    """Yields the files of the benchmarks that a file imports."""
    names = []
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    for name in names:
        path = ROOT / f"{name.replace('.', '/')}.py"
        if name.startswith("benchmarks.") and path.exists():
            yield path


def benchmarks_of(source: Path) -> set[Path]:
    """Returns a file and all the benchmarks that it imports, directly or through others."""
    found = set()
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            # The papers' parts import `pages` for its `ROOT`. How results are shown does not outdate them.
            waiting += [each for each in _imported_by(path) if each.name != "pages.py"]
    return found


def _digest_of_files(paths: set[Path], below: Path) -> str:
    return digest_of_json([(str(path.relative_to(below)), digest_of(str(path))) for path in sorted(paths)])


def digest_of_product() -> str:
    """Returns a digest of the product with its scenarios and studies, and of the benchmarks' own studies."""
    paths = {*code_files().values(), *ROOT.glob("testbed/**/*.toml"), *ROOT.glob("benchmarks/*.toml")}
    # The part `agreement` writes that file, and no run reads it.
    return _digest_of_files(paths - {simulator_errors.MEASURED}, ROOT)


def digest_of_code(source: Path) -> str:
    """Returns a digest of all that can change the results of the parts in this file. Docs and tests cannot."""
    return digest_of_json([digest_of_product(), _digest_of_files(benchmarks_of(source), ROOT)])


def digest_of_input(path: Path) -> str:
    """Returns a digest of a public file, or of all the files in a folder."""
    return digest_of(str(path)) or _digest_of_files(set(path.rglob("*")), path)


def record_line(part: str) -> str:
    """Returns the line that tells a reader how a part was measured."""
    command = f"`sudo make reference ARGS={part}`"
    record = record_in(KEPT / part)
    if record is None:
        return f"*{command} measures this.*"
    took = "" if record.wall_minutes is None else f", in {record.wall_minutes:g} min"
    sentences = f"Measured by {command} at commit {record.commit} on {record.date}{took}. {record.note}"
    return f"*{sentences.strip()}*"
