"""The command that says why a viewer stalled, or had a rung."""

import json
import re
import shutil
import textwrap
from pathlib import Path

import click

from dashcore.errors import InputError

_MAX_WIDTH = 100


def _parse_time(text: str) -> float:
    """Reads --at. A bare number is seconds, as in the CSV files and on the axes of timelines."""
    from dashcore.text import naming
    from dashcore.units import parse_duration

    with naming("--at"):
        return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--client", type=int, default=1, show_default=True, metavar="N", help="The viewer, counted from 1.")
@click.option(
    "--at",
    metavar="TIME",
    help="The scenario time, like 73s. A time in start-up, or after a seek, explains that wait. [default: the "
    "viewer's longest stall]",
)
@click.option(
    "--run",
    metavar="ID",
    help="The run, as the column 'run' names it. [default: the one with the viewer's longest stall, or with --at"
    " the first in which it was waiting then]",
)
@click.option("--system", metavar="NAME", help="Choose among the runs of this system, as the report names it.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A new .png, .pdf or .svg for the picture. [default: a PNG file in DIR/explanations]",
)
@click.option("--no-picture", is_flag=True, help="Draw no picture.")
@click.option(
    "--json",
    "wants_json",
    is_flag=True,
    help="Print JSON, with run, client, at_s, state, cause, link, shares, wait, request, text and picture. The "
    "state is stalled, starting, seeking or playing. The shares divide the delay among causes, and the "
    "cause is the largest.",
)
def explain(
    folder: Path,
    client: int,
    at: str | None,
    run: str | None,
    system: str | None,
    out: Path | None,
    no_picture: bool,
    wants_json: bool,
) -> None:
    """Say why a viewer was stalled, or had its rung, at some time.

    The answer is a few sentences and a picture, from the logs in the result folder DIR.

    \b
    Examples:
      testbed explain results/first --client 2 --at 73s
      testbed explain results/first --system smart
      testbed explain results/first --at 0s --json --no-picture
    """
    from testbed.explaining import answer
    from testbed.explaining.choosing import choose
    from testbed.explaining.diagnosis import diagnose
    from testbed.explaining.sentences import headline, sentences

    if out and no_picture:
        raise InputError("--out names the picture's file, so it cannot go with --no-picture")
    if out:
        answer.check_out(out)
    choice = choose(folder, client, None if at is None else _parse_time(at), run, system)
    found = diagnose(choice.folder, choice.record, choice.viewer, choice.time_s)
    text = sentences(found)
    if choice.note:
        text.append(choice.note)
    if not wants_json:
        width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
        paragraphs = [textwrap.fill(each, width, break_long_words=False, break_on_hyphens=False) for each in text]
        click.echo("\n\n".join(paragraphs))

    picture = None
    if not no_picture:
        picture = out or answer.default_picture(folder, found)
        answer.write_picture(found, headline(found), picture)
    if wants_json:
        click.echo(json.dumps(answer.as_json(found, text, picture), indent=1))
    elif picture:
        click.echo(f"\nPicture: {picture}")


COMMANDS: list[click.Command] = [explain]
