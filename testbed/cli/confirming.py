"""The command that checks a simulated finding on real TCP. It imports what it needs when it is called."""

from pathlib import Path

import click

from testbed.backends import CLOCKS


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@click.option(
    "--clock", type=click.Choice(CLOCKS), default="virtual", show_default=True, help="The clock of the Mininet runs."
)
@click.option(
    "--repeats",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Runs of each condition. [default: the folder's, or fewer in a sample]",
)
@click.option(
    "--max-runs",
    type=click.IntRange(2),
    default=100,
    show_default=True,
    metavar="N",
    help="With more runs than this to do again, take a sample of about this size. It is not cut below five "
    "repeats or traces; --repeats sets fewer repeats.",
)
@click.option(
    "--system",
    "systems",
    multiple=True,
    metavar="A,B",
    help="Confirm only these systems. A single one is set against the baseline. Of several without the baseline,"
    " the first in the study takes its place. [default: those of the headline]",
)
@click.option("--jobs", type=click.IntRange(1), metavar="J", help="Runs at a time. [default: what fits the machine]")
@click.option("--scheduler", metavar="ADDRESS", help="Hand the runs to this Dask cluster, like tcp://10.0.0.1:8786.")
@click.option("--dry-run", is_flag=True, help="Say what would be run and how long it would take, and stop.")
def confirm(
    folder: Path,
    clock: str,
    repeats: int | None,
    max_runs: int,
    systems: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    dry_run: bool,
) -> None:
    """Check a simulated finding on real TCP.

    The systems that the report's headline names, and the baseline, run again on Mininet with the same seeds and
    traces. The runs and the verdict go into DIR/confirmation. The same command resumes.

    The exit status is 0 for any verdict, and 1 if runs failed.

    \b
      testbed confirm results/mine
      testbed confirm results/mine --repeats 10
      testbed confirm results/mine --system smart,deep
      testbed confirm results/mine --clock real --dry-run
    """
    from dashcore.plugins import stuck
    from testbed.confirming.confirmation import Confirmation
    from testbed.running.launch import Choices

    with stuck.watching():
        confirmation = Confirmation(folder, repeats, max_runs, systems)
    confirmation.carry_out(Choices(clock=clock, jobs=jobs, scheduler=scheduler), dry_run, print)


COMMANDS: list[click.Command] = [confirm]
