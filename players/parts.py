"""The parts that every session has, whether its title is on demand or live."""

from random import Random

from dashcore import events
from dashcore.clock import Clock
from dashcore.fetch import Fetcher
from players.adaptation import Adaptation
from players.errand import Errand
from players.playback import Habits, Playback
from players.requester import Requester
from players.segments import SegmentFetcher
from players.settings import PlayerSettings


class SessionParts:
    """One viewer's buffer, ABR and requests. It is made as the viewer arrives, since their patience runs from then."""

    def __init__(
        self,
        settings: PlayerSettings,
        clock: Clock,
        fetcher: Fetcher,
        log: events.Log,
        errand: Errand,
        adaptation: Adaptation,
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.fetcher = fetcher
        self.log = log
        self.errand = errand
        """The line of requests that runs the session itself."""
        self.adaptation = adaptation
        self.random = Random(settings.seed)
        self.playback = Playback(Habits(*settings.habits), clock, log, errand.interrupt)
        hands_over_cmcd = getattr(fetcher, "hands_over_cmcd", False)
        self.requester = Requester(settings, clock, log, lambda: self.playback.started, hands_over_cmcd)
        self.segments = SegmentFetcher(settings, clock, log, self.requester, adaptation)
