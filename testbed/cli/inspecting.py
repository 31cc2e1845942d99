"""The commands that only look: at what exists, at the machine, at a file."""

import json
import sys
from typing import Any

import click

from dashcore.errors import InputError
from testbed.cli.options import complete_from


def _summary_line(policy: type) -> str:
    return (policy.__doc__ or "").partition("\n")[0]


@click.command("list")
def list_all() -> None:
    """List the built-in scenarios, studies, videos and algorithms.

    \b
      testbed list
    """
    from cache_node.admission import ADMISSIONS
    from cache_node.eviction import EVICTIONS
    from cache_node.prefetch import PREFETCHES
    from cache_node.response import RESPONSES
    from origin.steering import STEERINGS
    from origin.titles.title import BUILT_IN, built_in_title
    from players.abr import ABRS
    from testbed.planning.sweeping.files import built_in_scenarios, read_document
    from testbed.study import built_in_studies

    titles = {name: built_in_title(name) for name in BUILT_IN}
    sections = {
        "Scenarios": {name: read_document(path)["description"] for name, path in built_in_scenarios().items()},
        "Studies": {name: study["title"] for name, study in built_in_studies().items()},
        "Videos": {
            name: f"Big Buck Bunny: {title.segment_count} segments at {len(title.bitrates_bps)} rungs"
            for name, title in titles.items()
        },
    }
    registries: dict[str, Any] = {
        "ABRs": ABRS,
        "Prefetch policies": PREFETCHES,
        "Eviction policies": EVICTIONS,
        "Response policies": RESPONSES,
        "Admission policies": ADMISSIONS,
        "Steering policies": STEERINGS,
    }
    for heading, registry in registries.items():
        sections[heading] = {name: _summary_line(registry.find(name)) for name in registry.built_in}
    for heading, entries in sections.items():
        click.echo(heading)
        for name, words in entries.items():
            click.echo(f"  {name:20} {words}")
        click.echo()


@click.command()
def doctor() -> None:
    """Say what this machine can do, and how to mend what it cannot.

    \b
      sudo .venv/bin/testbed doctor
    """
    from testbed.doctor import examine

    findings = list(examine())
    for finding in findings:
        click.echo(f"{finding.level:8}{finding.subject:20}{finding.words}")
    if any(finding.level == "missing" for finding in findings):
        sys.exit(1)


def _is_nested(value: Any) -> bool:
    """Tells whether the value is a dict or a list of dicts, and not empty."""
    if isinstance(value, list) and value:
        return isinstance(value[0], dict)
    return isinstance(value, dict) and bool(value)


def _outline(value: dict[str, Any] | list[Any], indent: str = "") -> str:
    """Returns a line for each key, and indents what is nested. A list's items are numbered from 1."""
    entries = value.items() if isinstance(value, dict) else enumerate(value, 1)
    lines = []
    for key, each in entries:
        if _is_nested(each):
            inner = _outline(each, indent + "  ")
            if inner:
                lines += [f"{indent}{key}:", inner]
        elif each not in (None, [], {}):
            lines.append(f"{indent}{key}: {each}")
    return "\n".join(lines)


@click.command()
@click.argument("file", shell_complete=complete_from("scenarios"))
@click.option("--url", metavar="BASE", help="The URL that a manifest would be fetched from. [default: the file's own]")
@click.option(
    "--units",
    metavar="TIME,RATE",
    help="For a trace that does not say: like ms,kbit. With no times, the length of a row: 1s,kbit. For "
    "Mahimahi's format: ms,packets.",
)
@click.option(
    "--column", metavar="[TIME,]RATE", help="For a trace: which columns to take, by name or by number from 1."
)
@click.option(
    "--rows",
    metavar="COLUMN=VALUE",
    help="For a trace with several viewers or homes: whose rows to take. Join conditions with 'and'.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def inspect(file: str, url: str | None, units: str | None, column: str | None, rows: str | None, as_json: bool) -> None:
    """Show how a file is understood.

    It may be a scenario, MPD, playlist, trace, size table, session log, GraphML or GML network, model or inventory.
    A folder is taken for one of traces. Of a scenario, only the keys that apply to it are shown. No network is touched.

    \b
      testbed inspect double-10s-traffic
      testbed inspect commute.csv --json
      testbed inspect traces/
      testbed inspect bare.txt --units ms,kbit
    """
    from testbed.inspection.files import describe

    described = describe(file, url, units, column, rows)
    if as_json:
        click.echo(json.dumps(described, indent=1))
    else:
        click.echo(_outline({key: value for key, value in described.items() if key != "errors"}))
    if "errors" in described:
        raise InputError("\n".join(described["errors"]))


COMMANDS = [list_all, doctor, inspect]
