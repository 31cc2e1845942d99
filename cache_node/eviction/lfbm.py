"""The eviction policy `lfbm`: `utility`, with each request shared among the rungs that could have answered it.

A rung's share is the chance that the actor would serve it, given the rungs that are stored. The actor is the neural
network of the response policy `lfbm`.

From Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming", equation 5.
It has not been compared with the authors' code.
"""

from collections.abc import Sequence

from cache_node.eviction.utility import Utility
from cache_node.knowledge.sessions import Session
from cache_node.lfbm.model import load_model


class LearntUtility(Utility):
    """As utility, but a request counts for each rung by the actor's chance of serving it.

    The actor is asked whatever the response policy is.
    """

    def __init__(self, period: str = "5min", model: str | None = None) -> None:
        """`period` is how often the versions are ranked anew.

        `model` is the file of a trained model. Without it, the one that comes with the testbed is used.
        """
        super().__init__(period)
        self._model = load_model(model)

    def check(self, bitrates_bps: Sequence[int]) -> None:
        self._model.check(bitrates_bps)

    def benefits(self, session: Session, stored: Sequence[int]) -> dict[int, float]:
        if not stored:
            return super().benefits(session, stored)
        # The response policy `lfbm` has asked the actor already.
        chances = session.visits[-1].chances or self._model.chances(session, stored)
        return dict(enumerate(chances))
