"""The command of this name."""

import click

COMMANDS: list[click.Command] = []
