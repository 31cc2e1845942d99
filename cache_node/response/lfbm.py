"""The response policy `lfbm`: a neural network, the actor, chooses between each stored rung and a fetch.

Its likeliest action is taken. docs/papers/lfbm.md says what it sees, and how it is trained.

From Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming". It has not been
compared with the authors' code.
"""

from collections.abc import Sequence

from cache_node.lfbm.model import load_model
from cache_node.response import Response, Session


class LearntMatching(Response):
    """What a trained actor finds likeliest to be best: learning-based fuzzy bitrate matching."""

    def __init__(self, model: str | None = None) -> None:
        """`model` is the file of a trained model. Without it, the one that comes with the testbed is used."""
        self._model = load_model(model)

    def check(self, bitrates_bps: Sequence[int]) -> None:
        self._model.check(bitrates_bps)

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        chances = self._model.chances(session, stored)
        # The eviction policy `lfbm` needs them too.
        session.visits[-1].chances = chances
        rung = chances.index(max(chances))
        return None if rung == session.rung else rung
