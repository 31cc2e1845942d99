"""Our own player. It knows a clock and a fetcher, and nothing of sockets or of the wall.

A session is a generator, which an `Task` runs. It loads the manifest, and then takes one of two courses: that of
`on_demand`, or that of `livestream`. The courses decide which segment comes next, and when. Both fetch it through
`segments`.
"""

from collections.abc import Callable
from functools import lru_cache, partial

from dashcore import events
from dashcore.clock import Clock
from dashcore.errors import InputError
from dashcore.fetch import Fetcher
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, parse_manifest
from dashcore.manifest.playlist import PARTS_NOTE, playlist_of
from dashcore.text import naming
from players.abr import Abr, Situation
from players.session.adaptation import Adaptation
from players.session.live.session import LiveSession
from players.session.live.source import source_for
from players.session.on_demand import OnDemandSession, segments_of, tracks_of
from players.session.parts import SessionParts
from players.session.playback import Gone
from players.session.requester import body_of
from players.session.settings import PlayerSettings
from players.session.task import Steps, Task
from players.session.track import Track

__all__ = ["Player", "PlayerSettings"]

# Players in one process share a title's manifest.
_parse_manifest = lru_cache(maxsize=64)(partial(parse_manifest, live=True))


class Player:
    """Plays one title for one viewer."""

    def __init__(self, settings: PlayerSettings, clock: Clock, fetcher: Fetcher, log: events.Log) -> None:
        self._settings = settings
        self._clock = clock
        self._fetcher = fetcher
        self._log = log
        self._adaptation = Adaptation(settings)
        self._task = Task(clock, fetcher)

    def mind(self) -> tuple[Abr, Situation, float]:
        """Returns for a simulator's oracle the ABR, what it last chose from, and where playing next breaks off."""
        assert self._adaptation.situation
        return self._adaptation.abr, self._adaptation.situation, self._parts.playback.breaks_at_s

    def start(self, done: Callable[[], object]) -> None:
        """Begins the session at its set time. One that cannot go on raises from the callback that it is in."""
        self._task.start(self._session(), done, self._settings.start_s - self._clock.now())

    def _session(self) -> Steps[None]:
        self._log(events.SessionStarted(self._clock.now(), self._settings.session))
        self._parts = SessionParts(self._settings, self._clock, self._fetcher, self._log, self._task, self._adaptation)
        try:
            manifest, url = yield from self._load_manifest()
            periods = [period for period in manifest.periods if period.ladder("video")]
            tracks = tracks_of(periods[0])
            if (yield from self._is_live(manifest, tracks[0])):
                yield from self._play_live(manifest, url, tracks)
            else:
                yield from OnDemandSession(self._parts, periods, tracks).play(url)
        except Gone:
            yield self._settings.linger_s

    def _load_manifest(self) -> Steps[tuple[Manifest, str]]:
        """Returns the manifest, and its URL after any redirects."""
        location = Location(self._settings.url)
        response, url = yield from self._parts.requester.get(location, {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
        with naming(url):
            manifest = _parse_manifest(body_of(response, MAX_MANIFEST_BYTES), url)
            manifest.require_video()
        return manifest, url

    def _is_live(self, manifest: Manifest, video: Track) -> Steps[bool]:
        """Finds out what kind of stream this is. Of HLS, only a rung's own playlist shows that."""
        if not manifest.live and not manifest.representations[0].has_playlist:
            return False
        lowest = video.ladder[0]
        yield from segments_of(lowest, self._parts)
        self._parts.requester.describe(lowest.has_playlist, lowest.is_live)
        playlist = playlist_of(lowest.segments)
        if playlist is not None and playlist.has_parts:
            self._log(events.Notice(self._clock.now(), PARTS_NOTE))
        return lowest.is_live

    def _play_live(self, manifest: Manifest, url: str, tracks: tuple[Track, Track]) -> Steps[None]:
        if self._settings.sped_up:
            raise InputError("a live stream is made in real time; leave --speed out")
        ladders = {track.kind: track.ladder for track in tracks}
        source = source_for(manifest, url, ladders, self._parts.requester, self._clock, self._settings.epoch_s)
        yield from LiveSession(self._parts, source).play()
