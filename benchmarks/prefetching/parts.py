"""`lookahead` with one part left out at a time, and `deep` with the one part that is no matter of planning."""

from cache_node.prefetch import MAX_PICKS
from cache_node.prefetch.deep import Deep
from cache_node.prefetch.lookahead import Lookahead
from cache_node.prefetch.viewer import ViewerModel


class _Steady(ViewerModel):
    def chooser(self, session):
        return lambda *situation: session.rung


class NoRule(Lookahead):
    def _new_viewer(self, session):
        return _Steady(session.usual_segment_s)


class NoLeaving(Lookahead):
    def _depth(self, session, viewer):
        return MAX_PICKS


class NoPooling(Lookahead):
    def _at_once(self, session, peers, share_bps):
        return 0


class NoRetrying(Lookahead):
    retries_after_s = None


class RetryingDeep(Deep):
    retries_after_s = Lookahead.retries_after_s


WITHOUT = {
    "asking again": {"prefetch": f"{__name__}:NoRetrying"},
    "the learnt rule": {"prefetch": f"{__name__}:NoRule"},
    "the chance of leaving": {"prefetch": f"{__name__}:NoLeaving"},
    "popular titles first": {"prefetch": f"{__name__}:NoPooling"},
    "pacing": {"prefetch": "lookahead", "prefetch_options": {"pacing": False}},
}
