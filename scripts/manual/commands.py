"""docs/commands.md, from the help of every command and option."""

import inspect
import re
import textwrap
from collections.abc import Iterator

import click

from scripts.manual.markdown import anchor, attribute_docstrings, page, prose
from scripts.markdown_table import table
from testbed.cli import main
from testbed.explaining.causes import Cause

PAGE = "docs/commands.md"

_OPENING = """# Commands

This page lists every command and option. `testbed COMMAND --help` prints the same for one command."""
_STATED_DEFAULT = re.compile(r"\[default: (.*)\]$")
"""How an option's help ends if its default is not one value."""
_LONGEST_SUMMARY = 120


def _contexts(parent: click.Context) -> Iterator[click.Context]:
    """Yields a context for each command below this one, in the order of the help."""
    if isinstance(parent.command, click.Group):
        for name, command in parent.command.commands.items():
            context = click.Context(command, parent=parent, info_name=name)
            yield context
            yield from _contexts(context)


def _help_paragraphs(text: str | None) -> Iterator[str]:
    """Yields a help text's paragraphs. Those that click does not wrap become blocks of code."""
    for paragraph in inspect.cleandoc(text or "").split("\n\n"):
        if paragraph.startswith("\b\n"):
            lines = textwrap.dedent(paragraph.removeprefix("\b\n"))
            yield f"```text\n{lines}\n```"
        else:
            yield prose(paragraph)


def _option_row(option: click.Option, context: click.Context) -> list[str]:
    meaning = option.help or ""
    extra = option.get_help_extra(context)
    default = ""
    if stated := _STATED_DEFAULT.search(meaning):
        default = stated[1]
        meaning = meaning[: stated.start()]
    elif "default" in extra:
        default = f"`{extra['default']}`"
    elif option.required:
        default = "required"

    usage = " / ".join([*option.opts, *option.secondary_opts])
    if isinstance(option.type, click.Choice):
        usage += " CHOICE"
        choices = ", ".join(f"`{choice}`" for choice in option.type.choices)
        meaning += f" The choices are {choices}."
    elif not option.is_flag:
        # A bar in a table's code is shown differently by GitHub and by the site.
        usage += " " + option.make_metavar(context).replace("|", " or ")
    return [f"`{usage}`", prose(default), prose(meaning)]


def _section(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f"## `{context.command_path}`"
    yield f"Usage: `{' '.join([context.command_path, *command.collect_usage_pieces(context)])}`"
    yield from _help_paragraphs(command.help)
    rows = [_option_row(each, context) for each in command.params if isinstance(each, click.Option)]
    if rows:
        yield table(["Option", "Default", "Meaning"], rows)
    if command.name == "explain":
        causes = [[f"`{Cause[name]}`", meaning] for name, meaning in attribute_docstrings(Cause).items()]
        yield "The answer names one of these causes."
        yield table(["Cause", "Meaning"], causes)


def _overview_row(context: click.Context) -> list[str]:
    name = context.command_path
    return [f"[`{name}`](#{anchor(name)})", context.command.get_short_help_str(_LONGEST_SUMMARY)]


def _paragraphs() -> Iterator[str]:
    root = click.Context(main, info_name="testbed")
    contexts = list(_contexts(root))
    yield _OPENING
    yield table(["Command", "Purpose"], map(_overview_row, contexts))
    for context in root, *contexts:
        yield from _section(context)


def render() -> str:
    return page("the help texts in testbed/cli/", _paragraphs())
