"""The `testbed` command. Each command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import signal
import sys
from typing import Any

import click

from dashcore.errors import InputError, RunError
from testbed.cli import (
    arena,
    checking,
    confirming,
    explaining,
    inspecting,
    new,
    nodes,
    packing,
    running,
    training,
    tuning,
    video,
)


def _show_traceback(ctx: click.Context, error: BaseException) -> None:
    """Shows the traceback under --debug. That of a failed run has been shown already."""
    if ctx.meta.get("debug") and (error.__context__ or not isinstance(error, InputError | RunError)):
        from dashcore.plugins.output import whole_traceback

        click.echo(whole_traceback(error), err=True)


class _Testbed(click.Group):
    """Turns errors into a line of text and an exit status: 2 for bad input, 1 for a failed run, 130 for Ctrl-C."""

    def invoke(self, ctx: click.Context) -> Any:
        # SIGINT too, since a shell starts its background jobs with it ignored.
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.default_int_handler)
        # Python would otherwise go through all that the libraries have loaded, only to end.
        atexit.register(gc.freeze)
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            _show_traceback(ctx, error)
            click.echo(f"error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt as error:
            # Where Ctrl-C came shows where a loop is. One that says why it was raised needs no more.
            if not error.args:
                _show_traceback(ctx, error)
            click.echo("interrupted", err=True)
            sys.exit(130)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Keeps the commands in the order of their use, where click would sort them."""
        return list(self.commands)


@click.group(
    cls=_Testbed,
    commands=[
        *running.COMMANDS,
        *arena.COMMANDS,
        *tuning.COMMANDS,
        *confirming.COMMANDS,
        *checking.COMMANDS,
        *explaining.COMMANDS,
        *packing.COMMANDS,
        new.new,
        training.train,
        *inspecting.COMMANDS,
        *nodes.COMMANDS,
        video.video,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="dash-cache-testbed")
def main() -> None:
    """Study how caches and prefetching change DASH video quality.

    The exit status is 0 when done, 1 if a run failed or stayed invalid or a check failed, 2 for bad input, and 130
    after Ctrl-C.

    \b
    Start with:
      testbed list
      testbed run single-10s --repeats 1 --out results/first

    \b
    For Tab completion in bash (or zsh_source, fish_source):
      eval "$(_TESTBED_COMPLETE=bash_source testbed)"
    """
