"""The command that trains a model."""

import os
from pathlib import Path

import click

from dashcore.errors import InputError, RunError
from testbed.cli.options import SET, complete_from, new_folder


@click.command()
@click.argument("policy", type=click.Choice(["lfbm"]))
@click.option(
    "--traces",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="Real traces for the access links. Every second one is kept for judging. [default: generated ones]",
)
@click.option(
    "--scenario",
    default="lfbm-lab",
    show_default=True,
    shell_complete=complete_from("scenarios"),
    metavar="NAME",
    help="The workload, whose ladder the model is for.",
)
@click.option(
    "--episodes",
    type=click.IntRange(1, 1000),
    default=5,
    show_default=True,
    metavar="N",
    help="Runs of the scenario to learn from.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, metavar="S", help="It fixes the model.")
@click.option(
    "--reward",
    type=click.Choice(["paper", "qoe"]),
    default="paper",
    show_default=True,
    help="The paper's is QoE less a cost for each miss.",
)
@SET
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="An empty folder. [default: a new one in results/]"
)
def train(
    policy: str,
    traces: Path | None,
    scenario: str,
    episodes: int,
    seed: int,
    reward: str,
    settings: tuple[str, ...],
    out: Path | None,
) -> None:
    """Train a response policy on the simulator.

    Of a sweep, only the first point is used.

    \b
      testbed train lfbm --traces traces --out results/model
      testbed reproduce lfbm --traces traces --set cache.model=results/model/model.json
    """
    # The matrices are too small for threads to pay.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from testbed.folder.result_folder import writing
    from testbed.planning.sweeping.command_line import parse_settings
    from testbed.progress import progress

    try:
        from testbed.training import trainer
    except (ImportError, OSError) as error:
        raise RunError(f"training needs the train extra ({error}); in the clone, run: pip install '.[train]'") from None
    out = out or new_folder(f"{policy}-model")
    if out.is_dir() and any(out.iterdir()):
        raise InputError(f"{out} is not empty; choose another --out")
    point = trainer.training_point(scenario, parse_settings(settings), traces, seed)
    # The model records how it was made, without this machine's folders.
    command = ["testbed", "train", policy, "--scenario", Path(scenario).name]
    command += ["--episodes", str(episodes), "--seed", str(seed)]
    if traces:
        command += ["--traces", traces.name]
    command += [f"--set={each}" for each in settings]
    if reward != "paper":
        command += ["--reward", reward]
    links = "every other one of the traces" if traces else "the scenario's own links"
    opening = f"{policy}: {episodes} episodes on {links}, into {out}"
    with writing(out), progress(opening, episodes + 1) as (advance, say):
        trainer.train(
            point,
            episodes=episodes,
            seed=seed,
            command=command,
            out=out,
            progress=advance,
            say=say,
            penalises_misses=reward == "paper",
        )
    click.echo(f"Model: {out.absolute() / trainer.MODEL}")
