"""The admission policy `lfbm`: `utility`, with each request shared among the rungs that could have answered it.

A rung's share is the chance that the actor would serve it, if all other rungs were stored. The actor is the neural
network of the response policy `lfbm`.

From Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming", equation 5.
It has not been compared with the authors' code.
"""

from collections.abc import Sequence

from cache_node.admission import Session
from cache_node.admission.utility import Placement
from cache_node.lfbm.model import load_model


class LearntPlacement(Placement):
    """As utility, but a request counts for each rung by the actor's chance of serving it, were all stored."""

    def __init__(self, period: str = "5min", model: str | None = None) -> None:
        """`period` is how often the versions are ranked anew.

        `model` is the file of a trained model. Without it, the one that comes with the testbed is used.
        """
        super().__init__(period)
        self._model = load_model(model)

    def check(self, bitrates_bps: Sequence[int]) -> None:
        self._model.check(bitrates_bps)

    def benefits(self, session: Session) -> dict[int, float]:
        if session.ladder.kind != "video" or session.ladder.matchable is False:
            return super().benefits(session)
        others = [rung for rung in range(len(session.bitrates_bps)) if rung != session.rung]
        return dict(enumerate(self._model.chances(session, others)))
