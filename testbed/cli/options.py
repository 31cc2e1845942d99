"""Options that several commands share."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem


class _Speed(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "speed"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        speed: float = click.FLOAT.convert(value, param, ctx)
        if not 0.01 <= speed <= 1e6:
            self.fail(f"{value} is not a speed; write a number like 20, or 1 for real time", param, ctx)
        return speed


SPEED = _Speed()
SET = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE[,VALUE...]",
    help="Change a scenario key; several values sweep it.",
)


def remember_debug(ctx: click.Context, param: click.Parameter, debug: bool) -> bool:
    """Notes --debug where the handler of errors can see it."""
    ctx.meta["debug"] = debug
    return debug


def complete_from(folder: str) -> Callable[[click.Context, click.Parameter, str], list[CompletionItem]]:
    """Returns a Tab completion that offers the built-in names in this folder of the package, or else files."""

    def complete(ctx: click.Context, param: click.Parameter, start: str) -> list[CompletionItem]:
        names = sorted(path.stem for path in (Path(__file__).parent.parent / folder).glob("*.toml"))
        found = [CompletionItem(name) for name in names if name.startswith(start)]
        return found or [CompletionItem(start, type="file")]

    return complete


def new_folder(name: str) -> Path:
    """Returns a result folder's default path, made of the name and the time."""
    name = re.sub(r"[^\w.]+", "-", name).strip("-.")[:60] or "run"
    return Path("results", f"{name}-{datetime.now():%Y%m%d-%H%M%S}")
