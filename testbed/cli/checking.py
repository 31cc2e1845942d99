"""The command that holds a result folder against a reference, for use in continuous integration."""

from pathlib import Path

import click

from dashcore.errors import RunError


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@click.option(
    "--against",
    "reference",
    required=True,
    type=click.Path(path_type=Path),
    metavar="OLD_DIR",
    help="The result folder to compare with.",
)
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="M",
    help="Check this metric, and not the usual ones. It may be given several times. For one of your own, say which "
    "way is better: FILE.py:FUNCTION=lower. [default: hit rates, bitrate, stalls, QoE and the like]",
)
@click.option(
    "--system", "systems", multiple=True, metavar="A,B", help="Check only these systems. The others may be missing."
)
def check(folder: Path, reference: Path, metrics: tuple[str, ...], systems: tuple[str, ...]) -> None:
    """Exit 1 if a system is clearly worse than in a reference folder.

    So it does if a system is missing, or has invalid runs. With the same seeds, runs are compared in pairs.

    \b
      testbed check results/new --against results/reference
      testbed check results/new --against results/reference --metric origin_bytes
      testbed check results/new --against results/reference --system mine
    """
    from testbed.analysis.checking import gate

    verdict = gate.check(folder, reference, metrics, systems)
    for line in *verdict.failures, *verdict.notes, verdict.scope:
        if line:
            click.echo(line)
    if verdict.failures:
        raise RunError(f"{folder} fails the check against {reference}")
    click.echo(f"Nothing in {folder} is clearly worse than in {reference}.")


COMMANDS = [check]
