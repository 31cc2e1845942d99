"""The command that sets a policy against the baselines on random scenarios. It imports what it needs when called."""

from pathlib import Path
from typing import Any

import click

from dashcore.errors import InputError
from testbed.cli.options import new_folder
from testbed.random_scenarios import LATEST, VERSIONS


@click.command()
@click.argument("policy")
@click.option(
    "--draws", type=click.IntRange(1), default=200, show_default=True, metavar="N", help="How many scenarios to draw."
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=2000,
    show_default=True,
    metavar="S",
    help="The first draw's seed; the others follow it. The baselines were made on seeds below 1000. Publish "
    "from one last run on draws that you have not seen, such as those of --seed 9000.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder, or an arena to resume. [default: a new one in results/]",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="cache.KEY=VALUE",
    help="Give your policy an option, or its cache another key, such as an eviction policy. The baselines do not"
    " get it, and the capacity is the draw's.",
)
@click.option(
    "--confirm",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Also run the first N draws on real TCP, with the virtual clock: your policy, none, and the best other "
    "baseline.",
)
@click.option(
    "--ranges",
    type=click.IntRange(min(VERSIONS), LATEST),
    default=LATEST,
    show_default=True,
    metavar="VERSION",
    help="The version of the ranges that are drawn from.",
)
@click.option("--jobs", type=click.IntRange(1), metavar="J", help="Runs at a time. [default: what fits the machine]")
@click.option("--scheduler", metavar="ADDRESS", help="Hand the runs to this Dask cluster, like tcp://10.0.0.1:8786.")
@click.option("--dry-run", is_flag=True, help="Write the draws as scenario files, and stop.")
def arena(policy: str, **given: Any) -> None:
    """Set a prefetch policy against the baselines, on scenarios drawn at random.

    POLICY is FILE.py:CLASS or a built-in name. After an edit, the same command runs only your policy again.

    The exit status is 1 if a run failed.

    \b
      testbed arena mine.py:Mine --out results/mine
      testbed arena mine.py:Mine --set cache.prefetch_options.depth=4 --draws 52
      testbed arena mine.py:Mine --seed 9000 --confirm 30 --out results/final
    """
    from testbed.arena.contest import Contest, Request
    from testbed.arena.folder import Draws
    from testbed.arena.systems import entrant_of
    from testbed.cli.console import print_table
    from testbed.planning.sweeping.command_line import parse_settings
    from testbed.progress import plain_console
    from testbed.running.launch import Choices

    if given["confirm"] > given["draws"]:
        raise InputError(f"--confirm {given['confirm']}: there are only {given['draws']} draws")
    request = Request(
        entrant=entrant_of(policy, parse_settings(given["settings"])),
        draws=Draws(version=given["ranges"], first_seed=given["seed"], total=given["draws"]),
        confirm=given["confirm"],
        out=given["out"] or new_folder("arena"),
        command=_command(policy, given),
    )
    contest = Contest(request, Choices(jobs=given["jobs"], scheduler=given["scheduler"]))
    if given["dry_run"]:
        contest.dry_run(print)
        return
    outcome = contest.carry_out(print)
    console = plain_console()
    for table in outcome.tables:
        console.print(f"\n{table.title}")
        print_table(console, table.header, table.rows, table.labels)
    for line in "", *outcome.findings, "", f"Report: {request.out.absolute() / 'report.html'}":
        console.print(line, soft_wrap=True)
    if outcome.failure:
        raise outcome.failure


def _command(policy: str, given: dict[str, Any]) -> list[str]:
    """Returns the command that makes the same arena again, for the report to show."""
    command = ["testbed", "arena", policy]
    for name in "ranges", "seed", "draws", "confirm":
        if given[name] or name != "confirm":
            command += [f"--{name}", str(given[name])]
    for setting in given["settings"]:
        command += ["--set", setting]
    return command


COMMANDS: list[click.Command] = [arena]
