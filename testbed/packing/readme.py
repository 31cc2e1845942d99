"""The two files that tell a reviewer what an artifact is: its README, and the versions that made its results."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path

from testbed.folder.kept_fingerprints import PACKED
from testbed.folder.run_record import RunRecord
from testbed.packing.confirmations import VERDICT_TEXT
from testbed.packing.relocating import Relocation

_DISTRIBUTION = "dash-cache-testbed"
_PRINT_DIGEST = 'python -c "from dashcore.digests import code_digest; print(code_digest())"'
_EXPECTED = {
    "simulated": "The simulator repeats exactly: with the same versions, `{rerun}/summary.csv` equals "
    "`{results}/summary.csv`.",
    "virtual": "It needs Linux, Mininet and `testbed setup-virtual`. Compare `{rerun}/summary.csv` with "
    "`{results}/summary.csv`.",
    "real": "It sends real packets, so it needs Linux and root, and `testbed doctor` says what else. The seeds are the "
    "same, but timing varies: expect `{rerun}/summary.csv` to agree with `{results}/summary.csv` within its intervals.",
}
"""What a rerun gives, by the clock of the runs."""


@dataclass(frozen=True)
class OwnNames:
    """What the artifact's own files and folders are called. No input has one of these names."""

    readme: str
    versions: str
    results: str
    rerun: str


def versions_text(records: Iterable[RunRecord]) -> str:
    """Lists what the runs recorded of their software, and then the libraries here, in the form that `pip -c` reads."""
    facts: dict[str, None] = {}
    recorded: dict[str, str] = {}
    for record in records:
        recorded |= record.versions
        stated = {"commit": record.commit, "kernel": record.kernel, **record.versions}
        stated["digest of the testbed's code"] = record.code["product"] if record.code else None
        facts.update({f"#   {name}: {value}": None for name, value in stated.items() if value})
    lines = ["# The runs were made with:", *facts, "# The libraries, as they were when the artifact was packed:"]
    for requirement in requires(_DISTRIBUTION) or []:
        name = re.split(r"[^\w.-]", requirement)[0]
        try:
            line = f"{name}=={recorded.get(name) or version(name).partition('+')[0]}"
        except PackageNotFoundError:
            continue
        if "extra" not in requirement and line not in lines:
            lines.append(line)
    return "\n".join(lines) + "\n"


def _listed(values: Iterable[str | None]) -> str:
    return " and ".join(f"`{value}`" for value in dict.fromkeys(values) if value)


def _which_code(records: Sequence[RunRecord]) -> Iterator[str]:
    """Yields sentences on how to get the code that made the runs. Many commits share one version number."""
    if commits := _listed(record.commit for record in records):
        yield f"The runs were made at commit {commits} of the testbed: check that out, and `pip install` the clone."
    else:
        yield "No commit of the testbed is stated, so ask the authors for their copy if yours differs."
    if digests := _listed(record.code["product"] for record in records if record.code):
        yield f"The digest of its code was {digests}, and other code may give other results."
        yield f"`{_PRINT_DIGEST}` prints the digest of yours."


def readme_text(
    title: str,
    records: Sequence[RunRecord],
    command: str,
    confirm_commands: Mapping[Path, str],
    relocation: Relocation,
    names: OwnNames,
) -> str:
    """Returns the README. `command` reruns the study, and `confirm_commands` each confirmation, by its folder."""
    first = records[0]
    software = first.versions
    expected = _EXPECTED[first.clock_name].format(rerun=names.rerun, results=names.results)
    paragraphs = [
        f"# {title}",
        f"This artifact holds {len(records)} runs of dash-cache-testbed {software.get(_DISTRIBUTION, '')}, and all "
        "their inputs.",
        " ".join(_which_code(records)),
        f"Install the testbed with Python {software.get('python', '3')}, and give this command in the folder of this "
        "file:",
        f"```sh\n{command}\n```",
        expected,
    ]
    inventory = relocation.command.value_of("--inventory")
    if inventory:
        paragraphs.append(f"The runs were on other machines. First describe your own in `{inventory}`.")
    invalid = sum(not record.valid for record in records)
    if invalid:
        paragraphs.append(f"{invalid} of the runs failed, and the command ends with an error if they do again.")
    for place, line in confirm_commands.items():
        paragraphs.append(
            f"The finding was checked on real TCP, and `{names.results}/{place}/{VERDICT_TEXT}` has the verdict. To "
            "check it again you need Linux and Mininet, and `testbed doctor` says what else. After the command above:"
        )
        paragraphs.append(f"```sh\n{line}\n```")
    rows = [
        "| Path | What it holds |",
        "|---|---|",
        f"| `{names.results}/` | The tables, and each run's logs. The report can be drawn anew from these. |",
        f"| `{names.versions}` | The versions of the testbed and its libraries. `pip install -c` takes this file. |",
    ]
    if any(place.parts[0] == PACKED for place in relocation.tree.places()):
        rows.append(f"| `{PACKED}/` | The inputs that lay in other folders |")
    rows.append("| The rest | The scenario, its data, and its plug-ins, which are code and run with your rights |")
    return "\n\n".join([*paragraphs, "\n".join(rows)]) + "\n"
