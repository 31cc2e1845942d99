"""Trains the model of the `lfbm` policies (docs/papers/lfbm.md), and writes it with its checkpoints and figures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from cache_node.lfbm.model import Model
from cache_node.lfbm.state import Forest
from dashcore.errors import InputError
from dashcore.text import naming
from dashcore.units import parse_capacity
from testbed.analysis.report import drawing, exports
from testbed.backends.sim.backend import SimBackend
from testbed.deployment import Deployment
from testbed.folder.result_folder import write_whole
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.idle_keys import check_simulated
from testbed.planning.sweeping.files import find_scenario, read_document
from testbed.planning.sweeping.runs import Point, Run, check_none_failed
from testbed.planning.sweeping.sweep import Sweep, expand
from testbed.roles.cache import CacheRole
from testbed.roles.viewer import ViewerRole
from testbed.scenario.values import traces_in
from testbed.study import draw_from
from testbed.training import paper_figures, regression, virtual_hits
from testbed.training.agent import Agent
from testbed.training.episode import Episode
from testbed.training.survey import Request, survey
from topologies.rates import Trace

MODEL = "model.json"
_CURVES = {"reward": "Median reward", "qoe": "Median QoE", "hit_rate": "Median hit rate (%)"}


def training_point(scenario: str, settings: Sweep, traces: Path | None, seed: int) -> Point:
    """Returns the first point of the scenario's sweep. It has every second trace, and leaves the rest for judging."""
    path = find_scenario(scenario)
    document = read_document(path)
    if traces:
        draw_from(document, traces_in(traces, deep=True)[::2])
    # A negative seed keeps these viewers and links apart from those of any study that keeps to the default.
    defaults: Sweep = {"seed": [-seed - 1], "cache.response": ["exact"], "cache.eviction": ["utility"]}
    # The model that the scenario names may be the very one that is to be made.
    if isinstance(document.get("cache"), dict):
        document["cache"].pop("model", None)
    with naming(scenario):
        point = expand(document, path.parent, defaults | settings)[0]
        check_none_failed([point])
        check_simulated([point])
        _check_trainable(deploy(Run(point, 1)))
    return point


def _check_trainable(deployment: Deployment) -> None:
    SimBackend().check_run(deployment, 0)
    if len(deployment.of(CacheRole)) != 1:
        raise InputError('training needs one cache of ours, as with topology.kind = "lan" and cache.kind = "testbed"')
    ladders = {tuple(viewer.title.bitrates_bps) for viewer in deployment.of(ViewerRole)}
    if len(ladders) > 1:
        raise InputError("a model is for one ladder, and these titles have several")


def _trace_digests(deployments: list[Deployment]) -> list[str]:
    """Returns those of the traces that these runs use. A study leaves them out when it judges the model."""
    digests = set()
    for deployment in deployments:
        for link in deployment.topology.links:
            if isinstance(link.model.rate, Trace):
                digests.add(link.model.rate.digest)
    return sorted(digests)


def _trace_folders(point: Point) -> dict[str, str]:
    """Returns the name of each trace's folder, by the trace's digest."""
    folders = {}
    for link in point.scenario.all_links():
        for path in link.trace_files:
            folders[link.read(path).digest] = Path(path).parent.name
    return folders


def _virtual_hit_shares(deployment: Deployment, requests: list[Request]) -> pd.DataFrame:
    viewers = {viewer.host: viewer for viewer in deployment.of(ViewerRole)}
    titles = {viewer.settings.url: viewer.title for viewer in viewers.values()}
    for_titles = [
        virtual_hits.TitleRequest(time_s=request.time_s, title=viewers[request.host].settings.url, rung=request.rung)
        for request in requests
    ]
    capacity = parse_capacity(deployment.of(CacheRole)[0].settings.capacity)
    return virtual_hits.shares(for_titles, titles, capacity, deployment.warmup_s)


def _fit_regression(point: Point, deployment: Deployment, out: Path, say: Callable[[str], None]) -> dict[str, Forest]:
    """Surveys one run, writes the paper's tables and figures that come from it, and returns the forests."""
    pairs, requests = survey(deployment)
    fitted = regression.fit(pairs)
    exports.write_csv(fitted.errors, out / "regression.csv")
    exports.write_csv(fitted.timings, out / "timings.csv")
    for row in fitted.errors.to_dict("records"):
        errors = ", ".join(f"{method} {row[f'{method}_mse']:.4f}" for method in regression.METHODS)
        say(f"{row['predicts']}: held-out MSE of {errors}")
    paper_figures.write_predicted_throughput(fitted.held_out, out)
    paper_figures.write_throughput_by_folder(pairs, _trace_folders(point), out)
    paper_figures.write_correlations(pairs, out)
    paper_figures.write_virtual_hits(_virtual_hit_shares(deployment, requests), out)
    return fitted.forests


def _draw_curve(curve: pd.DataFrame, out: Path) -> None:
    with drawing.styled():
        figure, panels = drawing.panelled(3)
        for axes, (column, words) in zip(panels, _CURVES.items(), strict=True):
            axes.plot(curve["episode"], curve[column], "o-", color=drawing.COLOURS[1])
            axes.set(xlabel="Episode", ylabel=words, xticks=curve["episode"][:: len(curve) // 10 + 1])
        paper_figures.save_figure(figure, out / "curve.svg")


def train(
    point: Point,
    episodes: int,
    seed: int,
    command: list[str],
    out: Path,
    progress: Callable[[float], None],
    say: Callable[[str], None],
    penalises_misses: bool = True,
) -> None:
    """Fits the regression on one run, and then trains the agent on `episodes` more.

    `progress` is told how many of those runs are done. `command` is recorded in the model.
    """
    deployments = [deploy(Run(point, repeat)) for repeat in range(1, episodes + 2)]
    forests = _fit_regression(point, deployments[0], out, say)
    ladder = list(deployments[0].of(ViewerRole)[0].title.bitrates_bps)
    # There is an action for each rung, and one to fetch.
    agent = Agent(len(ladder) + 1, seed)
    model = Model(ladder, agent.actor, forests, {"command": command, "traces": _trace_digests(deployments)})

    def advance(done: int, share: float) -> None:
        agent.share_left = 1 - (done + share) / episodes
        progress(1 + done + share)

    (out / "checkpoints").mkdir()
    curve = []
    for number in range(1, episodes + 1):
        episode = Episode(deployments[number], model, agent.learn, partial(advance, number - 1), penalises_misses)
        episode.run()
        # The curve is the median viewer's, since the means would show little but which traces the episode drew.
        median = pd.DataFrame(episode.scores).groupby("viewer").mean().median()
        curve.append({"episode": number, "segments": len(episode.scores), **median})
        say(f"episode {number} of {episodes}: median reward {median['reward']:.3f}, QoE {median['qoe']:.3f}")
        model = replace(model, training={**model.training, "episodes": number})
        write_whole(out / "checkpoints" / f"episode-{number}.json", model.to_json())
        exports.write_csv(pd.DataFrame(curve), out / "curve.csv")
    _draw_curve(pd.DataFrame(curve), out)
    write_whole(out / MODEL, model.to_json())
