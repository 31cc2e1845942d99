"""A session's ABR, with the downloads that it has seen."""

import operator

from dashcore.errors import RunError
from dashcore.fetch import WholeResponse
from dashcore.http import cmcd
from players.abr import ABRS, Download, Progress, Situation, may_abandon
from players.session.download import TimedResponse
from players.session.playback import Interruption
from players.session.settings import PlayerSettings
from players.session.track import Track


class Abandoned(Interruption):
    """The ABR has given a download up."""


class Adaptation:
    """Asks the ABR, and checks what it says."""

    def __init__(self, settings: PlayerSettings) -> None:
        self._name = settings.abr
        self._any_rung = settings.any_rung
        self.abr = ABRS.create(settings.abr, settings.abr_options, settings.seed)
        self.abandons = may_abandon(self.abr)
        self.history: list[Download] = []
        self.situation: Situation | None = None
        """What it last chose from."""

    def choose(self, situation: Situation) -> int:
        """Returns the rung of the next video segment."""
        self.situation = situation
        top = len(situation.bitrates_bps) - 1
        # A lone media playlist states no bitrate, and leaves no choice.
        rung = self.abr.choose(situation) if situation.bitrates_bps[top] else 0
        if not hasattr(rung, "__index__") or not 0 <= rung <= top:
            raise RunError(f"{self._name} chose rung {rung!r}; the ladder has 0 to {top}")
        return operator.index(rung)

    def accepts_any_rung(self, track: Track) -> bool:
        """Tells whether a cache may answer a request of this track with another rung."""
        return self._any_rung and track.kind == "video"

    def served_rung(self, track: Track, asked: int, response: WholeResponse) -> int:
        """Returns the rung that a response holds. A cache names it if it is not the one that was asked for."""
        named = response.headers.get(cmcd.RUNG_HEADER)
        if named is None:
            return asked
        if not (self.accepts_any_rung(track) and named in map(str, range(len(track.ladder)))):
            raise RunError(f"the server sent rung {named[:20]!r} for rung {asked}, which this player cannot use")
        return int(named)

    def gives_up(self, situation: Situation, rung: int, requested_s: float, response: TimedResponse) -> bool:
        """Asks the ABR whether to abandon a download. `situation` is that of this moment."""
        bitrate_bps = situation.bitrates_bps[rung]
        # Another rung that a cache sent in its place is already at hand, and is kept.
        if not bitrate_bps or cmcd.RUNG_HEADER in response.headers:
            return False
        progress = Progress(
            rung=rung,
            size_bytes=response.length or bitrate_bps * situation.segment_s / 8,
            received_bytes=response.size,
            elapsed_s=situation.now_s - requested_s,
            first_byte_s=response.head_s - requested_s,
        )
        return self.abr.abandon(situation, progress)
