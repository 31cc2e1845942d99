"""From a scenario to a folder with a model, its checkpoints, the learning curve and the regression's errors."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cache_node.lfbm.model import Model
from dashcore.errors import InputError
from dashcore.text import naming
from testbed.analysis.report import drawing, exports
from testbed.backends.sim.backend import SimBackend
from testbed.deployment import Deployment
from testbed.folder.result_folder import write_whole
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.idle_keys import check_simulated
from testbed.planning.sweeping.files import find_scenario, read_document
from testbed.planning.sweeping.sweep import Point, Run, Sweep, expand
from testbed.roles.cache import CacheRole
from testbed.roles.viewer import ViewerRole
from testbed.scenario.values import traces_in
from testbed.study import draw_from
from testbed.training import regression
from testbed.training.agent import Agent
from testbed.training.episode import Episode
from topologies.rates import Trace

MODEL = "model.json"
_CURVES = {"reward": "Median reward", "qoe": "Median QoE", "hit_rate": "Median hit rate (%)"}


def training_point(scenario: str, settings: Sweep, traces: Path | None, seed: int) -> Point:
    """The first of the scenario's sweep. Of the traces it has every other one, and leaves the rest for judging."""
    path = find_scenario(scenario)
    document = read_document(path)
    if traces:
        draw_from(document, traces_in(traces, deep=True)[::2])
    # A negative seed keeps these viewers and links apart from those of any study that keeps to the default.
    own: Sweep = {"seed": [-seed - 1], "cache.response": ["exact"], "cache.eviction": ["utility"]}
    # The model that the scenario names may be the very one that is to be made.
    if isinstance(document.get("cache"), dict):
        document["cache"].pop("model", None)
    with naming(scenario):
        point = expand(document, path.parent, own | settings)[0]
        check_simulated([point])
        deployment = deploy(Run(point, 1))
        SimBackend().check_run(deployment, 0)
        if len(deployment.of(CacheRole)) != 1:
            raise InputError(
                'training needs one cache of ours, as with topology.kind = "lan" and cache.kind = "testbed"'
            )
        if len({tuple(each.title.bitrates_bps) for each in deployment.of(ViewerRole)}) > 1:
            raise InputError("a model is for one ladder, and these titles have several")
    return point


def _traces_of(deployments: list[Deployment]) -> list[str]:
    rates = (link.model.rate for each in deployments for link in each.topology.links)
    return sorted({rate.digest for rate in rates if isinstance(rate, Trace)})


def _draw_curve(curve: pd.DataFrame, out: Path) -> None:
    with drawing.styled():
        figure, panels = drawing.panelled(3)
        for axes, (column, words) in zip(panels, _CURVES.items(), strict=True):
            axes.plot(curve["episode"], curve[column], "o-", color=drawing.COLOURS[1])
            axes.set(xlabel="Episode", ylabel=words, xticks=curve["episode"][:: len(curve) // 10 + 1])
        write_whole(out / "curve.svg", drawing.Chart("curve", "", figure).render("svg"))


def train(
    point: Point,
    episodes: int,
    seed: int,
    command: list[str],
    out: Path,
    progress: Callable[[float], None],
    say: Callable[[str], None],
    misses_cost: bool = True,
) -> None:
    """`progress` is told the episodes done, of which measuring for the regression is one more."""
    first, *deployments = (deploy(Run(point, repeat + 1)) for repeat in range(episodes + 1))
    forests, errors = regression.fit(regression.measure_pairs(first))
    exports.write_csv(pd.DataFrame(errors), out / "regression.csv")
    for row in errors:
        say(f"{row['predicts']}: held-out MSE {row['lightgbm_mse']:.4f}; linear {row['linear_mse']:.4f}")
    ladder = list(first.of(ViewerRole)[0].title.bitrates_bps)
    agent, curve = Agent(len(ladder) + 1, seed), []
    model = Model(ladder, agent.actor, forests, {"command": command, "traces": _traces_of([first, *deployments])})
    (out / "checkpoints").mkdir()
    for done, deployment in enumerate(deployments):

        def advance(share: float, done: int = done) -> None:
            agent.left = 1 - (done + share) / episodes
            progress(1 + done + share)

        episode = Episode(deployment, model, agent.learn, advance, misses_cost)
        episode.run()
        # The median viewer's: the means would show little but which traces the episode drew.
        rows = pd.DataFrame(episode.rows, columns=["viewer", "reward", "qoe", "hit_rate"])
        middle = rows.groupby("viewer").mean().median()
        curve.append({"episode": done + 1, "segments": len(rows), **middle})
        say(f"episode {done + 1} of {episodes}: median reward {middle['reward']:.3f}, QoE {middle['qoe']:.3f}")
        model = replace(model, training={**model.training, "episodes": done + 1})
        write_whole(out / "checkpoints" / f"episode-{done + 1}.json", model.to_json())
        exports.write_csv(pd.DataFrame(curve), out / "curve.csv")
    _draw_curve(pd.DataFrame(curve), out)
    write_whole(out / MODEL, model.to_json())
