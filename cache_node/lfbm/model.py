"""A trained model and its file, which is JSON and holds no code. docs/papers/lfbm.md describes the format."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cache_node.knowledge.sessions import Session
from cache_node.lfbm.shipped import SHIPPED_NAMES
from cache_node.lfbm.state import FEATURES, FORESTS, STATE_SIZE, Forest, state_of
from dashcore.errors import InputError
from dashcore.text import naming, read_text

FORMAT = 2
KIND = "lfbm-model"
SHIPPED = SHIPPED_NAMES["lfbm-lab"]
_MAX_BYTES = 20_000_000

Layers = list[tuple[Any, Any]]
"""Weights and biases, with tanh between layers."""


def forward(layers: Layers, values: Any, tanh: Any = np.tanh) -> Any:
    """Returns the network's outputs. The trainer passes a `tanh` that it can differentiate."""
    for weights, biases in layers[:-1]:
        values = tanh(values @ weights + biases)
    return values @ layers[-1][0] + layers[-1][1]


@dataclass(frozen=True, eq=False)
class Model:
    """A trained model for the `lfbm` policies."""

    bitrates_bps: Sequence[int]
    actor: Layers
    """It has an output for each rung, and a last one for fetching."""
    forests: Mapping[str, Forest]
    training: Mapping[str, Any]
    """The command that made it, and the digests of the traces that it saw."""
    format: int = FORMAT
    """The state of format 1 has the last bitrate served, where that of 2 has the last asked for."""

    def state(self, session: Session) -> list[float]:
        return state_of(session, self.forests, last_served=self.format == 1)

    def check(self, bitrates_bps: Sequence[int]) -> None:
        """Raises InputError unless the model was trained for this ladder."""
        if list(bitrates_bps) != list(self.bitrates_bps):
            ours = ", ".join(f"{rate / 1000:g}" for rate in self.bitrates_bps)
            theirs = ", ".join(f"{rate / 1000:g}" for rate in bitrates_bps)
            raise InputError(
                f"the lfbm model is for the ladder {ours} kbit/s, and the title has {theirs}; "
                "make one that fits with 'testbed train lfbm --scenario FILE'"
            )

    def action_chances(self, state: Sequence[float], actions: Sequence[int]) -> list[float]:
        """Returns the softmax of the actor's outputs, over the actions that are possible."""
        scores = forward(self.actor, np.array(state))[list(actions)]
        weights = np.exp(scores - scores.max())
        return [float(each) for each in weights / weights.sum()]

    def chances(self, session: Session, stored: Sequence[int]) -> list[float]:
        """Returns, by rung, how likely the actor is to serve it. For the rung asked for, that means a fetch."""
        chances = self.action_chances(self.state(session), [*stored, len(self.bitrates_bps)])
        return by_rung(session, stored, chances)

    def to_json(self) -> str:
        actor = [
            {"weights": weights.round(6).tolist(), "biases": biases.round(6).tolist()} for weights, biases in self.actor
        ]
        parts = {"format": self.format, "kind": KIND, "training": self.training, "bitrates_bps": self.bitrates_bps}
        parts |= {"actor": actor, "forests": self.forests}
        lines = [f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in parts.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"


def by_rung(session: Session, stored: Sequence[int], chances: Sequence[float]) -> list[float]:
    """Spreads the chances of the stored rungs, and last that of a fetch, over the whole ladder."""
    found = dict(zip([*stored, session.rung], chances, strict=True))
    return [found.get(rung, 0.0) for rung in range(len(session.bitrates_bps))]


def _is_tree(node: Any, features: int) -> bool:
    """Tells whether a node is a well-formed tree over so many features."""
    if not isinstance(node, list):
        return math.isfinite(node)
    feature, threshold, low, high = node
    splits = type(feature) is int and 0 <= feature < features and math.isfinite(threshold)
    return splits and _is_tree(low, features) and _is_tree(high, features)


def _model_from(document: dict[str, Any]) -> Model:
    """Builds a model from a file's JSON, and raises an ordinary exception if any part is malformed."""
    actor = [(np.array(each["weights"], float), np.array(each["biases"], float)) for each in document["actor"]]
    ladder = [int(rate) for rate in document["bitrates_bps"]]
    width = STATE_SIZE
    for weights, biases in actor:
        if biases.ndim != 1 or weights.shape != (width, len(biases)) or not np.isfinite(weights.sum() + biases.sum()):
            raise ValueError("the actor's layers do not fit together, or hold what is not a number")
        width = len(biases)
    if not actor or width != len(ladder) + 1:
        raise ValueError("the actor's outputs do not match the ladder")
    for name in FORESTS:
        features = len(FEATURES) - 1 if name.endswith("_without_rtt") else len(FEATURES)
        if not all(_is_tree(tree, features) for tree in document["forests"][name]):
            raise ValueError(f"a tree of {name!r} is malformed")
    training = {**document["training"], "traces": list(document["training"]["traces"])}
    return Model(ladder, actor, document["forests"], training, document["format"])


@lru_cache(maxsize=8)
def _parse(text: str) -> Model:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not a model from 'testbed train', or is damaged: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError("is not a model from 'testbed train'")
    if document.get("format") not in (1, FORMAT):
        raise InputError(
            f"has format {document.get('format')!r}, and this release reads 1 and {FORMAT}; use a later release"
        )
    try:
        return _model_from(document)
    except KeyError as error:
        raise InputError(f"is damaged: it lacks {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"is damaged: {error}") from None


def load_model(path: str | None) -> Model:
    """Loads a model by its file, or by the name of a shipped one. None means that of lfbm-lab."""
    file = SHIPPED_NAMES.get(path or "lfbm-lab") or Path(path or "")
    with naming(file):
        return _parse(read_text(file, _MAX_BYTES))
