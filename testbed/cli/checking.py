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
    help="Check this metric, and not the usual ones. It may be given several times. If neither way is better by "
    "itself, say which is: peer_hit_rate=higher, or FILE.py:FUNCTION=lower. [default: hit_rate, "
    "ready_hit_rate, bitrate_mbps, stall_s, qoe_lin and gave_up_rate; where the runs have them, also "
    "live_latency_s, vmaf, a study's score and the metrics of roles]",
)
@click.option(
    "--system",
    "systems",
    multiple=True,
    metavar="A,B",
    help="Check only these systems. The others may be missing. With no named systems, it takes swept values.",
)
def check(folder: Path, reference: Path, metrics: tuple[str, ...], systems: tuple[str, ...]) -> None:
    """Exit 1 if a system is clearly worse than in a reference folder.

    With the same seeds, runs are compared in pairs. Neither folder is changed.

    The exit status is also 1 if a system, condition or trace of the reference is missing, or if runs are invalid or not
    done. It is 2 if the folders have no condition in common. A large loss that the repeats are too few to confirm is
    printed, and passes.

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
