"""Learns to predict the throughput of a miss from that of a hit, and the reverse, as in section 4.2 of the LFBM paper.

Boosted trees are fitted to the pairs of the `survey`, and become a part of the model. Their error on held-out pairs is
set beside those of the paper's other methods, as in its Tables 2 and 3. The errors are in (Mbit/s)².
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import lightgbm
import numpy as np
import pandas as pd

from cache_node.lfbm.state import FORESTS, Forest, predict
from testbed.training.baselines import BASELINES, fit_baseline
from testbed.training.survey import Pair

# The forests' sizes are our choice.
_TREES = 40
_LEAVES = 12
_LEARNING_RATE = 0.15
METHODS = ("lightgbm", *BASELINES)
_PAPER_ERRORS = {
    "miss": {"lightgbm": 0.0349, "linear": 0.0484, "lasso": 0.0483, "ridge": 0.0484, "neural": 0.0509},
    "miss_without_rtt": {"lightgbm": 0.0351, "linear": 0.0484, "lasso": 0.0483, "ridge": 0.0484, "neural": 0.0512},
    "hit": {"lightgbm": 0.0629, "linear": 0.1793, "lasso": 0.1790, "ridge": 0.1791, "neural": 0.2894},
    "hit_without_rtt": {"lightgbm": 0.2057, "linear": 0.2375, "lasso": 0.2369, "ridge": 0.2371, "neural": 0.3316},
}
"""The mean squared errors of the paper's Tables 2 and 3. It calls the neural network DNN."""
_PAPER_TIMES_S = {
    "miss": {"lightgbm": 14.681, "linear": 0.0019, "lasso": 0.0019, "ridge": 0.0009, "neural": 0.0028},
    "miss_without_rtt": {"lightgbm": 14.172, "linear": 0.0019, "lasso": 0.0009, "ridge": 0.0010, "neural": 0.0027},
    "hit": {"lightgbm": 12.527, "linear": 0.0023, "lasso": 0.0002, "ridge": 0.0029, "neural": 0.0023},
    "hit_without_rtt": {"lightgbm": 11.090, "linear": 0.0019, "lasso": 0.0017, "ridge": 0.0019, "neural": 0.0025},
}
"""The same tables' test times. The paper's text calls them times of convergence."""


class Regression(NamedTuple):
    """The fitted forests, and how well each method did on the held-out pairs."""

    forests: dict[str, Forest]
    errors: pd.DataFrame
    """It has a row for each forest, with a column for each method and another for the paper's figure."""
    timings: pd.DataFrame
    """It has a row for each forest and method. Nothing else here differs between two trainings with one seed."""
    held_out: pd.DataFrame
    """The held-out pairs' throughputs in Mbit/s, as measured and as the forests predict them."""


class _Trial(NamedTuple):
    """One method's predictions for the held-out pairs, and the processor time that it took."""

    predictions: Any
    fit_s: float
    predict_s: float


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


def held_out(sources: Any) -> Any:
    """Marks the pairs of every fourth source. With fewer than four sources, it marks the last quarter of the pairs."""
    held_sources = sorted(set(sources))[3::4]
    if held_sources:
        return np.isin(sources, held_sources)
    return np.arange(len(sources)) >= 0.75 * len(sources)


def _features_and_targets(name: str, pairs: Sequence[Pair]) -> tuple[Any, Any]:
    """Returns what the forest of this name is given, and what it is to predict."""
    hits = np.array([pair.hit for pair in pairs])
    misses = np.array([pair.miss for pair in pairs])
    # The first feature is the throughput, and the last is the round trip.
    if name.startswith("miss"):
        features = hits
        targets = misses[:, 0]
    else:
        features = misses
        targets = hits[:, 0]
    if name.endswith("_without_rtt"):
        features = features[:, :-1]
    return features, targets


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Returns the result of a call, and the processor seconds that it took."""
    start_s = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start_s


def _forest_predictions(forest: Forest, features: Any) -> Any:
    """Walks the trees in Python, as the cache does."""
    return np.array([predict(forest, row) for row in features.tolist()])


def _try_methods(features: Any, targets: Any, sources: Any) -> tuple[Forest, dict[str, _Trial]]:
    """Fits each method to the pairs that are not held out. Returns the forest, and each method's trial."""
    held = held_out(sources)
    forest, fit_s = _timed(fit_forest, features[~held], targets[~held])
    predictions, predict_s = _timed(_forest_predictions, forest, features[held])
    trials = {"lightgbm": _Trial(predictions, fit_s, predict_s)}

    # A part of the training pairs is set aside in the same way, to choose each baseline's regularisation on.
    validation = held_out(sources[~held])
    for method in BASELINES:
        model, fit_s = _timed(fit_baseline, method, features[~held], targets[~held], validation)
        predictions, predict_s = _timed(model.predict, features[held])
        trials[method] = _Trial(predictions, fit_s, predict_s)
    return forest, trials


def fit(pairs: Sequence[Pair]) -> Regression:
    """Fits the model's four forests, and the baselines beside each."""
    sources = np.array([pair.source for pair in pairs])
    held = held_out(sources)
    forests = {}
    errors = []
    timings = []
    throughputs = {}
    for name in FORESTS:
        features, targets = _features_and_targets(name, pairs)
        forests[name], trials = _try_methods(features, targets, sources)
        row: dict[str, object] = {"predicts": name, "pairs": len(pairs), "held_out": int(held.sum())}
        for method, trial in trials.items():
            row[f"{method}_mse"] = float(np.mean((trial.predictions - targets[held]) ** 2))
            row[f"paper_{method}_mse"] = _PAPER_ERRORS[name][method]
            times = {"fit_s": trial.fit_s, "predict_s": trial.predict_s, "paper_s": _PAPER_TIMES_S[name][method]}
            timings.append({"predicts": name, "method": method, **times})
        errors.append(row)
        if not name.endswith("_without_rtt"):
            throughputs[name] = targets[held]
            throughputs[f"{name}, predicted"] = trials["lightgbm"].predictions
    return Regression(
        forests=forests, errors=pd.DataFrame(errors), timings=pd.DataFrame(timings), held_out=pd.DataFrame(throughputs)
    )
