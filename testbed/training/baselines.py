"""The methods that the LFBM paper sets beside LightGBM in its Tables 2 and 3, taken from scikit-learn.

The paper gives none of their settings, so these are our choice. Each method gets standardised features, and the
strength of its regularisation is chosen on a part of the training pairs. The paper's XGBoost is left out: it is boosted
trees again, and would be one more large library to install.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler


class _Baseline(NamedTuple):
    """An unfitted model, and the strengths of regularisation to choose from."""

    model: Any
    alphas: tuple[float, ...] = ()


BASELINES = {
    "linear": _Baseline(LinearRegression()),
    "lasso": _Baseline(Lasso(), alphas=(1e-5, 1e-4, 1e-3, 1e-2, 1e-1)),
    "ridge": _Baseline(Ridge(), alphas=(1e-1, 1.0, 1e1, 1e2, 1e3, 1e4)),
    # It has the actor's layers, and learns until its loss has stopped falling.
    "neural": _Baseline(MLPRegressor(hidden_layer_sizes=(32, 32), random_state=0), alphas=(1e-3, 1e-1, 1e1)),
}


def fit_baseline(method: str, features: Any, targets: Any, validation: Any) -> Any:
    """Returns a model that is fitted to all rows, with the regularisation that did best on the `validation` ones."""
    baseline = BASELINES[method]
    model = Pipeline([("scale", StandardScaler()), ("model", clone(baseline.model))])
    if baseline.alphas:
        split = (np.flatnonzero(~validation), np.flatnonzero(validation))
        model = GridSearchCV(model, {"model__alpha": baseline.alphas}, scoring="neg_mean_squared_error", cv=[split])
    with warnings.catch_warnings():
        # On few pairs a fit may reach its limit of steps. Its error tells how good it is by then.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(features, targets)
