"""The response policy `buffered`: our own simple rule, to set beside the learnt `lfbm`.

From the viewer's last delivery it estimates the throughput of a hit. It serves the highest stored rung above the one
asked for that would leave enough in the buffer. Failing that, it serves the nearest stored rung below, but only if a
miss would come more slowly than the segment plays.
"""

from collections.abc import Sequence

from cache_node.response import Response, Session


class Buffered(Response):
    """A higher stored rung while the buffer can afford it; a lower one if a miss would be too slow; else a fetch."""

    def __init__(self, climb_s: float = 8.0, stay_s: float = 2.0) -> None:
        """`climb_s` is the buffer that must remain on arrival to go up to a rung, and `stay_s` to stay on it.

        The defaults did best among a dozen pairs on the training traces of `lfbm-placed`.
        """
        if not 0 <= stay_s <= climb_s:
            raise ValueError("stay_s must be from 0 to climb_s")
        self._climb_s = climb_s
        self._stay_s = stay_s

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        earlier = (each for each in reversed(session.visits) if each.delivered_s is not None and each.size_bytes)
        last = next(earlier, None)
        if not last:
            return None
        # The time from when the cache began to send it shows what a hit would get.
        sent_s = last.requested_s if last.cut_through else last.ready_s
        assert last.size_bytes and last.delivered_s is not None and sent_s is not None
        hit_bps = 8 * last.size_bytes / max(last.delivered_s - sent_s, 1e-6)
        for rung in reversed([each for each in stored if each > session.rung]):
            left_s = (session.buffer_s or 0.0) - 8 * session.size_bytes(session.index, rung) / hit_bps
            needed_s = self._stay_s if rung <= last.served_rung else self._climb_s
            if left_s >= needed_s:
                return rung
        lower = [each for each in stored if each < session.rung]
        if lower and _miss_bps(session, hit_bps) < session.bitrates_bps[session.rung]:
            return lower[-1]
        return None


def _miss_bps(session: Session, hit_bps: float) -> float:
    """Estimates a miss's throughput from this viewer's last, or else from the fastest that anyone has had of late.

    The backhaul's typical rate would not do: it is that of the whole link, which one fetch may not be able to use.
    """
    for visit in reversed(session.visits):
        if visit.outcome == "miss" and visit.size_bytes and visit.ready_s is not None:
            fetch_bps = 8 * visit.size_bytes / max(visit.ready_s - visit.requested_s, 1e-6)
            if visit.cut_through:
                return min(hit_bps, fetch_bps)
            # With store-and-forward, the two transfers' times add up.
            return 1 / (1 / hit_bps + 1 / fetch_bps)
    return min(hit_bps, max(session.backhaul.recent_misses_bps(), default=hit_bps))
