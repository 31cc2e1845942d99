"""`lookahead` with one part left out at a time, and `deep` with the same horizon."""

from cache_node.prefetch import MOST_PICKS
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
        return MOST_PICKS


class NoPooling(Lookahead):
    def _at_once(self, session, peers, share_bps):
        return 0


class Deep32(Deep):
    def __init__(self):
        super().__init__(depth=32)


WITHOUT = {
    "the learnt rule": {"prefetch": f"{__name__}:NoRule"},
    "the chance of leaving": {"prefetch": f"{__name__}:NoLeaving"},
    "popular titles first": {"prefetch": f"{__name__}:NoPooling"},
    "pacing": {"prefetch": "lookahead", "prefetch_options": {"pacing": False}},
}
