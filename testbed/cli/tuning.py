"""The command that searches for the best options. It imports what it needs when it is called."""

from pathlib import Path
from typing import Any

import click

from testbed.backends import CLOCKS
from testbed.cli.options import SET, complete_from, new_folder


@click.command()
@click.argument("scenario", shell_complete=complete_from("scenarios"))
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=LOW..HIGH|A,B",
    help="A key with a range, like 2..64, 0.1..0.9 or 10s..60s, or with choices. Give it once for each key. A "
    "range whose ends differ by a factor of 100 or more is searched on a logarithmic scale, unless it has "
    "at most 1,000 whole numbers. Keys that change how a setting is judged, such as seed, warmup and qoe, "
    "cannot be varied.",
)
@click.option(
    "--metric",
    default="qoe_lin",
    show_default=True,
    metavar="NAME",
    help="What to improve: a column of summary.csv, or FILE.py:FUNCTION.",
)
@click.option(
    "--better", type=click.Choice(["higher", "lower"]), help="Which way the metric is to go. [default: its own]"
)
@click.option(
    "--trials", type=click.IntRange(1), default=40, show_default=True, metavar="N", help="Settings to try in all."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder, or that of a search to resume. [default: a new one in results/]",
)
@click.option("--system", metavar="NAME", help="Which of [systems] to tune. [default: the one that takes the keys]")
@SET
@click.option(
    "--repeats",
    type=click.IntRange(1),
    metavar="N",
    help="Repeats to divide into halves, or with traces those of each half. [default: the scenario's, or 10]",
)
@click.option(
    "--seed", type=int, metavar="S", help="Seeds the halves, the search and the runs. [default: the scenario's]"
)
@click.option(
    "--batch",
    type=click.IntRange(1),
    default=4,
    show_default=True,
    metavar="N",
    help="Trials that run side by side. More keep a large cluster busy.",
)
@click.option(
    "--backend",
    type=click.Choice(["sim", "mininet"]),
    default="sim",
    show_default=True,
    help="What carries the traffic.",
)
@click.option("--clock", type=click.Choice(CLOCKS), help="For Mininet. [default: real]")
@click.option("--jobs", type=click.IntRange(1), metavar="J", help="Runs at a time. [default: what fits the machine]")
@click.option("--scheduler", metavar="ADDRESS", help="Hand the runs to this Dask cluster, like tcp://10.0.0.1:8786.")
def tune(scenario: str, **given: Any) -> None:
    """Search for the best values of some keys.

    The search sees one half of the traces, or else of the seeds. Its best setting is then set against the untuned one
    on the other half. The same command resumes, also with more trials. SCENARIO may be a folder of scenario files,
    such as the arena's draws.

    Neither --jobs nor --scheduler changes which settings are tried.

    \b
      testbed tune mine.toml --vary cache.prefetch_options.depth=2..64 --out results/depth
      testbed tune mine.toml --vary clients.buffer=10s..60s --vary cache.eviction=lru,fifo
      testbed tune mine.toml --system deep --vary cache.capacity=10MB..1GB --metric stall_s
    """
    from testbed.planning.sweeping.command_line import parse_settings
    from testbed.running.launch import Choices
    from testbed.tuning import search

    settings = parse_settings(given["settings"])
    for key in "repeats", "seed":
        if given[key] is not None:
            settings[key] = [given[key]]
    request = search.Request(
        scenario=scenario,
        vary=given["vary"],
        metric=given["metric"],
        better=given["better"],
        trials=given["trials"],
        batch=given["batch"],
        system=given["system"],
        settings=settings,
        out=given["out"] or new_folder(f"tune-{Path(scenario).stem}"),
    )
    choices = Choices(backend=given["backend"], clock=given["clock"], jobs=given["jobs"], scheduler=given["scheduler"])
    search.tune(request, choices, print)


COMMANDS: list[click.Command] = [tune]
