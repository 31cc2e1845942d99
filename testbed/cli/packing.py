"""The command that packs a result folder for a reviewer."""

from pathlib import Path

import click

from dashcore.errors import InputError

_MAX_LISTED = 20
"""How many inputs are named."""


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="artifact.zip",
    show_default=True,
    metavar="FILE",
    help="The zip file to write. It must not exist.",
)
@click.option("--anonymous", is_flag=True, help="Leave out every path, user name, host name and commit.")
@click.option("--hide", multiple=True, metavar="WORD", help="With --anonymous: a further word, like your university.")
@click.option("--allow", multiple=True, metavar="WORD", help="With --anonymous: a word that identifies nobody.")
def pack(folder: Path, out: Path, anonymous: bool, hide: tuple[str, ...], allow: tuple[str, ...]) -> None:
    """Write one zip file with all that a reviewer needs to run a study again.

    It holds the scenario, the plug-ins, the traces, the versions, the results, and a README with the command.

    It writes nothing, and exits with 2, if an input has changed since the runs, or if some runs have not been done.
    Runs that failed are packed as they are.

    \b
      testbed pack results/glide --out artifact.zip
      testbed pack results/glide --out review.zip --anonymous --hide Uppsala
    """
    from testbed.packing import artifact

    if (hide or allow) and not anonymous:
        raise InputError("--hide and --allow go with --anonymous")
    packed = artifact.pack(folder, out, anonymous, hide, allow)
    click.echo(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB), with {packed.runs} runs and these inputs:")
    for name in packed.inputs[:_MAX_LISTED]:
        click.echo(f"  {name}")
    if len(packed.inputs) > _MAX_LISTED:
        click.echo(f"  and {len(packed.inputs) - _MAX_LISTED} more")
    for note in packed.notes:
        click.echo(note)
    click.echo(f"Unpacked, it is run again with:\n  {packed.command}")


COMMANDS = [pack]
