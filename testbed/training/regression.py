"""Learns to predict the throughput of a miss from that of a hit, and the reverse, as in section 4.2 of the LFBM paper.

A pair is two successive downloads of one viewer, one a hit and one a miss, while the cache answers at random. Boosted
trees are fitted to the pairs, and their error on held-out pairs is set beside that of a linear model.
"""

from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

import lightgbm
import numpy as np

from cache_node.lfbm.state import FEATURES, FORESTS, Forest, features_of, predict
from cache_node.response import Session
from dashcore.errors import InputError
from testbed.deployment import Deployment
from testbed.roles.viewer import ViewerRole
from testbed.training.episode import play
from topologies.rates import Trace

# The forests' sizes and the fewest pairs to fit them to are our choice.
_TREES = 40
_LEAVES = 12
_LEARNING_RATE = 0.15
_MIN_PAIRS = 40
_PAPER_ERRORS = {
    "miss": (0.0349, 0.0484),
    "miss_without_rtt": (0.0351, 0.0484),
    "hit": (0.0629, 0.1793),
    "hit_without_rtt": (0.2057, 0.2375),
}
"""The paper's Tables 2 and 3: the mean squared errors of LightGBM and of a linear model."""


class Pair(NamedTuple):
    """The features of a hit and of a miss that one viewer had in a row."""

    source: str
    """The trace, or else the viewer."""
    hit: list[float]
    miss: list[float]


def _sources(deployment: Deployment) -> dict[str, str]:
    """Returns for each session its trace's digest, or its host if its link follows no trace."""
    rates = {link.lower: link.model.rate for link in deployment.topology.links}
    sources: dict[str, str] = {}
    for viewer in deployment.of(ViewerRole):
        rate = rates[viewer.host]
        sources[viewer.settings.session] = rate.digest if isinstance(rate, Trace) else viewer.host
    return sources


def measure_pairs(deployment: Deployment) -> list[Pair]:
    """Simulates the run with a cache that serves a stored rung half of the time, and returns the pairs."""
    random = Random(deployment.seed)
    sources = _sources(deployment)
    pairs = []

    def choose(session: Session, stored: Sequence[int]) -> int | None:
        # The latest visit is the request that is being decided, so the two before it are the finished downloads.
        finished = list(session.visits)[-3:-1]
        by_from_store = {visit.from_store: features_of(session, visit) for visit in finished}
        hit = by_from_store.get(True)
        miss = by_from_store.get(False)
        if hit and miss and len(hit) == len(FEATURES):
            pairs.append(Pair(sources[session.id], hit, miss))
        return random.choice(stored) if random.random() < 0.5 else None

    play(deployment, choose, lambda host, event: None)
    if len(pairs) < _MIN_PAIRS:
        raise InputError(
            "there is too little to learn from: the cache hardly ever holds another rung of a segment that it lacks; "
            "train on a scenario in which more viewers watch the same titles"
        )
    return pairs


def _tree(node: dict[str, Any]) -> Any:
    """Turns a tree of LightGBM's dump into ours: a leaf's value, or [feature, threshold, left, right]."""
    if "leaf_value" in node:
        return round(node["leaf_value"], 6)
    return [node["split_feature"], round(node["threshold"], 6), _tree(node["left_child"]), _tree(node["right_child"])]


def fit_forest(features: Any, targets: Any) -> Forest:
    settings = {
        "objective": "l2",
        "num_leaves": _LEAVES,
        "learning_rate": _LEARNING_RATE,
        "num_threads": 1,
        "verbose": -1,
        "deterministic": True,
    }
    booster = lightgbm.train(settings, lightgbm.Dataset(features, targets), _TREES)
    return [_tree(each["tree_structure"]) for each in booster.dump_model()["tree_info"]]


def _held_out(pairs: list[Pair]) -> Any:
    """Marks the pairs of every fourth source. With fewer than four sources, it marks the last quarter of the pairs."""
    held_sources = sorted({pair.source for pair in pairs})[3::4]
    if held_sources:
        return np.array([pair.source in held_sources for pair in pairs])
    return np.arange(len(pairs)) >= 0.75 * len(pairs)


def _linear_predictions(features: Any, targets: Any, held: Any) -> Any:
    """Fits a linear model by least squares to the other rows, and returns its predictions for the held-out ones."""
    with_intercept = np.column_stack([features, np.ones(len(features))])
    coefficients = np.linalg.lstsq(with_intercept[~held], targets[~held], rcond=None)[0]
    return with_intercept[held] @ coefficients


def _mean_squared_error(predictions: Any, targets: Any) -> float:
    return float(np.mean((predictions - targets) ** 2))


def fit(pairs: list[Pair]) -> tuple[dict[str, Forest], list[dict[str, Any]]]:
    """Returns the forests by name, and for each a row of regression.csv with its errors on the held-out pairs."""
    held = _held_out(pairs)
    hits = np.array([pair.hit for pair in pairs])
    misses = np.array([pair.miss for pair in pairs])
    forests = {}
    rows = []
    for name in FORESTS:
        # The first feature is the throughput, and the last is the round trip.
        if name.startswith("miss"):
            features = hits
            targets = misses[:, 0]
        else:
            features = misses
            targets = hits[:, 0]
        if name.endswith("_without_rtt"):
            features = features[:, :-1]
        forests[name] = fit_forest(features[~held], targets[~held])
        predictions = np.array([predict(forests[name], each) for each in features[held].tolist()])
        paper_lightgbm, paper_linear = _PAPER_ERRORS[name]
        row = {
            "predicts": name,
            "pairs": len(pairs),
            "held_out": int(held.sum()),
            "lightgbm_mse": _mean_squared_error(predictions, targets[held]),
            "paper_lightgbm_mse": paper_lightgbm,
            "linear_mse": _mean_squared_error(_linear_predictions(features, targets, held), targets[held]),
            "paper_linear_mse": paper_linear,
        }
        rows.append(row)
    return forests, rows
