"""The commands that make result folders.

Each imports what it needs when it is called, so that `--help` and the other commands start quickly.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dashcore.collector import collecting_rarely
from dashcore.errors import InputError
from testbed.backends import CLOCKS, NAMES
from testbed.backends.local import check_linux, mininet_backend
from testbed.cli.options import SET, SPEED, complete_from, new_folder, remember_debug

if TYPE_CHECKING:
    from testbed.planning.sweeping.sweep import Sweep
    from testbed.study import Study

_CLOCK = click.option(
    "--clock",
    type=click.Choice(CLOCKS),
    help="For Mininet. A virtual clock is faster, repeats exactly and needs no root, but its kernel must be built "
    "once. [default: real, unless a study names its own]",
)
_METRIC = click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="FILE.py[:FUNCTION]",
    help="Add your own metrics: each function in the file, or the one named.",
)
_RUN_OPTIONS = [
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="A new or empty folder, or a result folder to resume. [default: a new one in results/]",
    ),
    click.option(
        "--backend",
        type=click.Choice(NAMES),
        help="What carries the traffic. [default: mininet, unless a study names its own]",
    ),
    _CLOCK,
    click.option(
        "--speed",
        type=SPEED,
        metavar="K",
        help="Times faster than real time, on the real clock. [default: what fits the machine]",
    ),
    click.option(
        "--repeats",
        type=click.IntRange(1),
        metavar="N",
        help="Runs of each condition, or with --until the most to do. [default: the scenario's; with --until, 100]",
    ),
    click.option(
        "--until",
        multiple=True,
        metavar="METRIC=WIDTH",
        help="Repeat until each paired 95 % interval of this metric is within ± WIDTH. It may be given several times.",
    ),
    click.option(
        "--jobs", type=click.IntRange(1), metavar="J", help="Runs at a time. [default: what fits the machine]"
    ),
    click.option(
        "--seed", type=int, metavar="S", help="From which every run's seed is derived. [default: the scenario's]"
    ),
    SET,
    click.option(
        "--retries",
        type=click.IntRange(0),
        default=3,
        show_default=True,
        metavar="N",
        help="Further tries for a run that fell behind: with fewer runs beside it, and then at half the speed.",
    ),
    click.option(
        "--inventory",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="FILE",
        help="With --backend ssh: which of your machines takes which role.",
    ),
    click.option(
        "--trust-new-hosts",
        is_flag=True,
        help="With --backend ssh: accept unknown host keys, and add them to known_hosts.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Hand the runs to this Dask cluster, like tcp://10.0.0.1:8786."
    ),
    click.option(
        "--keep-old-runs",
        is_flag=True,
        help="Resume although code or a plug-in's files have changed. The report then says that versions are mixed.",
    ),
    _METRIC,
    click.option(
        "--debug",
        is_flag=True,
        callback=remember_debug,
        help="One run at a time, with full tracebacks, prints and --decisions. On the simulator breakpoint() works.",
    ),
    click.option("--decisions", is_flag=True, help="Log why each segment was or was not fetched, into decisions.csv."),
    click.option(
        "--pcap",
        multiple=True,
        metavar="LINK",
        help="On Mininet: record this link's packet headers as LINK.pcap in each run's folder, at the end nearer to "
        "the viewers. It may be given several times.",
    ),
    click.option(
        "--report/--no-report",
        default=True,
        help="Without the report only the CSV files are written, which saves seconds. 'testbed report' adds it later.",
    ),
    click.option("--dry-run", is_flag=True, help="List the runs and the expected time, and stop."),
]


def _run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags that `run` and `reproduce` share."""
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


def _sweep(given: dict[str, Any]) -> "Sweep":
    """Returns the settings of the flags --set, --repeats and --seed."""
    from testbed.planning.sweeping.command_line import parse_settings
    from testbed.running.targets import DEFAULT_CAP

    sweep = parse_settings(given["settings"])
    if given["until"]:
        sweep.setdefault("repeats", [DEFAULT_CAP])
    for key in "repeats", "seed":
        if given[key] is not None:
            sweep[key] = [given[key]]
    return sweep


def _command(words: list[str], given: dict[str, Any]) -> list[str]:
    """Returns the command that makes the same study again, for the report to show."""
    command = ["testbed", *words]
    for name in "backend", "clock", "inventory", "speed", "repeats", "seed":
        if given[name] is not None:
            command += [f"--{name}", str(given[name]).removesuffix(".0")]
    for target in given["until"]:
        command += ["--until", target]
    for metric in given["metrics"]:
        command += ["--metric", metric]
    for setting in given["settings"]:
        command += ["--set", setting]
    return command


def _carry_out(make: Callable[[], "Study"], words: list[str], given: dict[str, Any], pdf: bool) -> None:
    """Makes a study, does its missing runs and reports on it. `words` are the command's name and arguments."""
    from dashcore.plugins import stuck
    from testbed.running.launch import Choices, Launch
    from testbed.running.targets import read_targets

    choices = Choices(**{each.name: given[each.name] for each in fields(Choices)})
    with stuck.watching():
        functions = []
        if given["metrics"]:
            from testbed.analysis.own_metrics import resolve

            # A mistake in a metric is better found before the runs than after them.
            functions = list(resolve(given["metrics"]).values())
        targets = None
        if given["until"]:
            targets = read_targets(given["until"], functions)
        study = make()
        launch = Launch(study, choices, given["out"] or new_folder(study.name), _command(words, given), targets)
    if given["dry_run"]:
        launch.dry_run(print)
        return
    with launch.carried_out(print):
        out = launch.folder.path
        invalid = report_on({str(out): out}, out, given["metrics"], page=given["report"], pdf=pdf)
    if invalid:
        raise launch.failure(invalid) from None


@collecting_rarely()
def report_on(
    folders: dict[str, Path],
    out: Path,
    metrics: Sequence[str] = (),
    belady: bool = False,
    page: bool = True,
    pdf: bool = True,
    lrb: bool = False,
) -> list[str]:
    """Writes and prints the report on these folders, and returns the reasons of the invalid runs."""
    from testbed.analysis.report import exports, write_report
    from testbed.analysis.report.lrb import write_requests
    from testbed.analysis.results import load_together
    from testbed.cli import console

    results = load_together(folders, metrics)
    write_report(results, out, page, pdf)
    if belady:
        exports.write_csv(results.belady(), out / "belady.csv")
    console.closing_table(results, out, page)
    if lrb:
        click.echo("\n".join(write_requests(results, out)))
    return [record.reason for record in results.records.values() if not record.valid]


@click.command()
@click.argument("scenario", shell_complete=complete_from("scenarios"))
@_run_options
@click.option(
    "--pdf",
    is_flag=True,
    help="Write the figures as PDF, and not only as SVG. 'testbed report' and 'testbed reproduce' always do, and"
    " a folder that has PDFs keeps getting them.",
)
def run(scenario: str, pdf: bool, **given: Any) -> None:
    """Run a built-in scenario or a scenario file.

    \b
      testbed run double-10s-traffic --repeats 1 --out results/first
      testbed run mine.toml --set cache.prefetch=smart,my_policy.py:Mine
      testbed run mine.toml --backend sim --until qoe_lin=0.05 --repeats 200
      testbed run mine.toml --backend sim --scheduler tcp://10.0.0.1:8786
      testbed run mine.toml --backend ssh --inventory hosts.toml
    """
    from testbed.study import scenario_study

    if pdf and not given["report"]:
        raise InputError("--pdf is for the report's figures, and --no-report draws none; leave one of them out")
    _carry_out(lambda: scenario_study(scenario, _sweep(given)), ["run", scenario], given, pdf)


@click.command()
@click.argument("study", shell_complete=complete_from("studies"))
@click.option(
    "--traces",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="Real traces, for a study that otherwise generates its own.",
)
@_run_options
def reproduce(study: str, traces: Path | None, **given: Any) -> None:
    """Run a paper's whole study, and compare with what it published.

    \b
      testbed reproduce smart-cache --dry-run
      testbed reproduce smart-cache --clock virtual --out results/smart-cache
    """
    from testbed.study import paper_study

    words = ["reproduce", study]
    if traces:
        words += ["--traces", str(traces)]
    _carry_out(lambda: paper_study(study, _sweep(given), given["backend"], traces), words, given, pdf=True)


@click.command()
@click.argument("folders", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="DIR...")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="New, empty, or an earlier report. [default: DIR itself; for several, comparison/ beside the first]",
)
@click.option("--p1203", is_flag=True, help="Also write each session as input for ITU-T P.1203, into p1203/.")
@click.option("--belady", is_flag=True, help="Also write belady.csv: the misses if eviction knew the future.")
@click.option(
    "--lrb", is_flag=True, help="Also write each cache's requests into lrb/, in LRB's format, which libCacheSim reads."
)
@_METRIC
def report(
    folders: tuple[Path, ...], out: Path | None, p1203: bool, belady: bool, lrb: bool, metrics: tuple[str, ...]
) -> None:
    """Rebuild a folder's report, with PDF figures, or compare folders.

    \b
      testbed report results/first
      testbed report results/before results/after --out results/both
    """
    from testbed.folder.naming import by_name
    from testbed.folder.result_folder import ResultFolder, writing_report

    named = by_name(folders)
    paths = list(named.values())
    for path in paths:
        ResultFolder(path).study()
    if out is None:
        out = paths[0] if len(paths) == 1 else paths[0].parent / "comparison"
    with writing_report(out, paths):
        report_on(named, out, metrics, belady, lrb=lrb)
        if p1203:
            from testbed.analysis.report.p1203 import write_sessions

            click.echo("\n".join(write_sessions(named, out)))


@click.command()
@click.argument("scenario", shell_complete=complete_from("scenarios"))
@click.option("--speed", type=SPEED, default=1.0, show_default=True, metavar="K", help="Times faster than real time.")
@_CLOCK
@SET
def shell(scenario: str, speed: float, clock: str | None, settings: tuple[str, ...]) -> None:
    """Open Mininet's prompt on a scenario's network.

    The origin, the cache, rate changes and background traffic run as in the first point of the sweep, from the
    moment the prompt opens. No player is started.

    \b
      testbed shell single-10s
      echo 'client1 ping -c 3 cache' | testbed shell single-10s
    """
    from testbed.planning.sweeping.command_line import parse_settings
    from testbed.planning.sweeping.runs import check_none_failed
    from testbed.running.pacing import samples
    from testbed.study import scenario_study

    study = scenario_study(scenario, parse_settings(settings))
    check_none_failed(study.points[:1])
    deployment = samples(study)[0]
    backend = mininet_backend(clock or "real")
    backend.check_run(deployment, speed)
    backend.check_machine([deployment])
    sys.stdout.flush()
    backend.shell(deployment, speed)


@click.command("setup-virtual")
@click.option(
    "--source",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="TARBALL",
    help="Linux's source, to build from anew. [default: Debian's backport, or else this distribution's package]",
)
def setup_virtual(source: Path | None) -> None:
    """Build the kernel that --clock virtual needs, unless it exists.

    \b
      testbed setup-virtual
      testbed setup-virtual --source linux-7.2.12.tar.xz
    """
    check_linux()
    from testbed.backends.mininet.virtual import diagnosis, kernel

    kernel.check_machine()
    if source or not kernel.path().exists():
        kernel.build(source)
    click.echo(f"The virtual clock's kernel is Linux {diagnosis.trial_boot()}, in {kernel.path()}")


COMMANDS = [run, reproduce, report, shell, setup_virtual]
