"""The policies that are compared, each as keys of a scenario's `[cache]`.

Among them is `lookahead` with one part left out at a time, and `deep` with the one part that is no matter of planning.
"""

from benchmarks.prefetching.cases import Document
from cache_node.prefetch import MAX_PICKS, Session
from cache_node.prefetch.deep import Deep
from cache_node.prefetch.lookahead import Lookahead
from cache_node.prefetch.lookahead.viewer import Chooser, ViewerModel


class _SteadyViewer(ViewerModel):
    def chooser(self, session: Session) -> Chooser:
        return lambda *situation: session.rung


class NoRule(Lookahead):
    """Expects each viewer to stay on its rung."""

    def _new_viewer(self, session: Session) -> ViewerModel:
        return _SteadyViewer(session.usual_segment_s)


class NoLeaving(Lookahead):
    """Expects no viewer to leave."""

    def _depth(self, session: Session, viewer: ViewerModel) -> int:
        return MAX_PICKS


class NoPooling(Lookahead):
    """Gives a popular title's segments no priority."""

    def _at_once(self, session: Session, peers: float, share_bps: float) -> int:
        return 0


class NoRetrying(Lookahead):
    """Waits for a silent fetch, however long that takes."""

    retries_after_s = None


class RetryingDeep(Deep):
    """Repeats a silent fetch, as `lookahead` does."""

    retries_after_s = Lookahead.retries_after_s


LOOKAHEAD: dict[str, Document] = {"lookahead": {"prefetch": "lookahead"}}
DEEP: dict[str, Document] = {
    f"deep {depth}": {"prefetch": "deep", "prefetch_options": {"depth": depth}} for depth in (4, 12, 32, 64)
}
RETRYING_DEEP = "deep 64, retrying"
COMPARED: dict[str, Document] = {
    "none": {"prefetch": "none"},
    "nor": {"prefetch": "nor"},
    **LOOKAHEAD,
    "ideal": {"prefetch": "ideal"},
    **DEEP,
    RETRYING_DEEP: DEEP["deep 64"] | {"prefetch": f"{__name__}:RetryingDeep"},
    "all stored": {"prefetch": "none", "capacity": "1000GB", "preload": "all"},
}
WITHOUT: dict[str, Document] = {
    "asking again": {"prefetch": f"{__name__}:NoRetrying"},
    "the learnt rule": {"prefetch": f"{__name__}:NoRule"},
    "the chance of leaving": {"prefetch": f"{__name__}:NoLeaving"},
    "popular titles first": {"prefetch": f"{__name__}:NoPooling"},
    "pacing": {"prefetch": "lookahead", "prefetch_options": {"pacing": False}},
}
"""`lookahead` without each part, by that part's name."""
