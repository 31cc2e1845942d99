"""Throughput under a miss from that under a hit, and the reverse: section 4.2 of the LFBM paper.

A pair is two successive downloads of one viewer, one a hit and one a miss, while the cache answers at random.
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

_TREES, _LEAVES, _RATE = 40, 12, 0.15
_FEWEST_PAIRS = 40
_PAPER = {
    "miss": (0.0349, 0.0484),
    "miss_without_rtt": (0.0351, 0.0484),
    "hit": (0.0629, 0.1793),
    "hit_without_rtt": (0.2057, 0.2375),
}
"""Its Tables 2 and 3: the mean squared errors of LightGBM and of a linear model."""


class Pair(NamedTuple):
    """The features of a hit and of a miss that one viewer had in a row."""

    source: str
    """The trace, or else the viewer."""
    hit: list[float]
    miss: list[float]


def measure_pairs(deployment: Deployment) -> list[Pair]:
    random, pairs = Random(deployment.seed), []
    rates = {link.lower: link.model.rate for link in deployment.topology.links}
    sources = {
        viewer.settings.session: rate.digest if isinstance(rate := rates[viewer.host], Trace) else viewer.host
        for viewer in deployment.of(ViewerRole)
    }

    def choose(session: Session, stored: Sequence[int]) -> int | None:
        kinds = {visit.from_store: features_of(session, visit) for visit in list(session.visits)[-3:-1]}
        if (hit := kinds.get(True)) and (miss := kinds.get(False)) and len(hit) == len(FEATURES):
            pairs.append(Pair(sources[session.id], hit, miss))
        return random.choice(stored) if random.random() < 0.5 else None

    play(deployment, choose, lambda host, event: None)
    if len(pairs) < _FEWEST_PAIRS:
        raise InputError(
            "there is too little to learn from: the cache hardly ever holds another rung of a segment that it lacks; "
            "train on a scenario in which more viewers watch the same titles"
        )
    return pairs


def _tree(node: dict[str, Any]) -> Any:
    if "leaf_value" in node:
        return round(node["leaf_value"], 6)
    return [node["split_feature"], round(node["threshold"], 6), _tree(node["left_child"]), _tree(node["right_child"])]


def fit_forest(features: Any, targets: Any) -> Forest:
    settings = {"objective": "l2", "num_leaves": _LEAVES, "learning_rate": _RATE, "num_threads": 1, "verbose": -1}
    booster = lightgbm.train(settings | {"deterministic": True}, lightgbm.Dataset(features, targets), _TREES)
    return [_tree(each["tree_structure"]) for each in booster.dump_model()["tree_info"]]


def fit(pairs: list[Pair]) -> tuple[dict[str, Forest], list[dict[str, Any]]]:
    """The forests, and their errors on the unseen pairs of every fourth source. Or else on the last pairs."""
    held_sources = sorted({pair.source for pair in pairs})[3::4]
    held = np.array(
        [pair.source in held_sources if held_sources else at >= 0.75 * len(pairs) for at, pair in enumerate(pairs)]
    )
    hits, misses = np.array([pair.hit for pair in pairs]), np.array([pair.miss for pair in pairs])
    forests, rows = {}, []
    for name in FORESTS:
        known, wanted = (hits, misses[:, 0]) if name.startswith("miss") else (misses, hits[:, 0])
        known = known[:, :-1] if name.endswith("_rtt") else known
        forests[name] = fit_forest(known[~held], wanted[~held])
        affine = np.column_stack([known, np.ones(len(known))])
        guesses = {
            "lightgbm": np.array([predict(forests[name], row) for row in known[held].tolist()]),
            "linear": affine[held] @ np.linalg.lstsq(affine[~held], wanted[~held], rcond=None)[0],
        }
        row: dict[str, Any] = {"predicts": name, "pairs": len(pairs), "held_out": int(held.sum())}
        for (method, guess), paper in zip(guesses.items(), _PAPER[name], strict=True):
            row |= {f"{method}_mse": float(np.mean((guess - wanted[held]) ** 2)), f"paper_{method}_mse": paper}
        rows.append(row)
    return forests, rows
