"""Reads a live HLS stream. Each rung has a playlist of its own, and only those that are played are loaded.

HLS names no clock. The edge is placed by the playlist's dates if they fit the player's time of day, and otherwise at
the playlist's end.

Without dates, the latency thus comes out too small by up to a segment. An encoder's pause of up to one and a half
segments then counts as latency from there on.
"""

import math

from dashcore.manifest import Representation
from dashcore.manifest.hls import Variant
from dashcore.manifest.last_playlist import placed_by_name
from dashcore.manifest.playlist import PlaylistSegments, playlist_of
from dashcore.manifest.window import SAME_TIME_S, Restarted, Window
from players.session.live.reader import LiveReader, window_of
from players.session.parts import SessionParts
from players.session.requester import Absent
from players.session.task import Steps
from players.session.track import Tracks

# These are our own choices, in target durations (EXT-X-TARGETDURATION).
_MAX_STALE = 1.5
"""How far before the edge a playlist may end if nothing was lost."""
_MAX_AHEAD = 10
"""How far after the edge a playlist may end, and still be of the same stream."""
_MAX_DATE_AGE = 3
"""How old the date of a playlist's end may be, and still fit our clock."""


class HlsReader(LiveReader):
    """Follows the media playlists of a live stream."""

    def __init__(self, parts: SessionParts, tracks: Tracks) -> None:
        """The lowest rung's playlist must have been read."""
        super().__init__(parts)
        self._ladders = {track.kind: track.ladder for track in tracks}
        # The video rung whose playlist changed last. Other playlists are aligned with it.
        self._reference = tracks.video.ladder[0]
        # By rung: when its playlist is to be loaded again.
        self._due_s = {self._reference: self._clock.now() + self._playlist.target_s / 2}
        self._goes_by_dates = False

    @property
    def _playlist(self) -> PlaylistSegments:
        playlist = playlist_of(self._reference.segments)
        assert playlist is not None
        return playlist

    def open(self) -> Steps[None]:
        if self.restarted:
            self._forget_stream()
            yield from self._requester.read_index(self._reference)
        window = window_of(self._reference)
        self.kept_s = math.inf
        self._goes_by_dates = self._set_edge_by_dates(window, self._clock.now())
        if not self._goes_by_dates:
            self._edge_offset_s = window.end_s - self._clock.now()
            self.notes = ("The playlist has no dates that fit this clock, so latency is counted from its end.",)

    def _forget_stream(self) -> None:
        self.restarted = False
        self._reference = self._ladders["video"][0]
        self._edge_offset_s = self._epoch_s
        self._due_s.clear()
        for ladder in self._ladders.values():
            for representation in ladder:
                representation.segments = None

    def _set_edge_by_dates(self, window: Window, asked_s: float) -> bool:
        """Places the edge by a playlist's latest date. Returns False if it has none that fits our clock.

        Stream time leaves out an encoder's pause, which only the dates show.
        """
        if not window.dates_s:
            return False
        offset_s = self._epoch_s + window.first_s - window.dates_s[max(window.dates_s)]
        target_s = self._playlist.target_s
        fits = asked_s - _MAX_DATE_AGE * target_s <= window.end_s - offset_s <= self._clock.now() + target_s
        if fits and abs(offset_s - self._edge_offset_s) > SAME_TIME_S:
            self._edge_offset_s = offset_s
        return fits

    def _set_edge_by_end(self, window: Window, asked_s: float) -> None:
        """Moves the edge to a playlist's end, if that lies after it or if the encoder has paused."""
        has_paused = window.end_s < asked_s + self._edge_offset_s - _MAX_STALE * self._playlist.target_s
        if has_paused or window.end_s > self.edge_s:
            self._edge_offset_s = window.end_s - self._clock.now()

    def target_s(self, segment_s: float) -> float:
        return self._playlist.hold_back_s

    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        return self._ladders[kind]

    def has_ended(self, representation: Representation, time_s: float) -> bool:
        return representation.segments is not None and window_of(representation).ended

    def reload_if_due(self, representation: Representation) -> Steps[None]:
        is_due = self._due_s.get(representation, math.inf) <= self._clock.now()
        if is_due and not window_of(representation).ended:
            yield from self.reload(representation, 0.0)

    def _read(self, representation: Representation) -> Steps[None]:
        """Loads a rung's playlist. If it has ended, only the reference's last playlist may show where it belongs."""
        earlier = representation.segments
        reference = self._reference
        yield from self._requester.read_index(representation, reference)
        window = window_of(representation)
        if not window.ended or window.dates_s or representation is reference or window_of(reference).ended:
            return
        playlist = playlist_of(window)
        assert playlist is not None
        assert isinstance(representation, Variant)
        if isinstance(earlier, Window) and placed_by_name(playlist, earlier):
            return
        representation.segments = earlier
        yield from self._requester.read_index(reference)
        representation.take(playlist, reference)

    def reload(self, representation: Representation, wanted_s: float) -> Steps[None]:
        """Loads a target duration after the last load began, or half of one if nothing changed (RFC 8216, 6.3.4)."""
        yield max(self._due_s.get(representation, 0.0) - self._clock.now(), 0.0)
        asked_s = self._clock.now()
        count_before = len(representation.segments) if representation.segments is not None else -1
        first_before = representation.segments.first if representation.segments else math.inf
        try:
            yield from self._read(representation)
        except Restarted:
            self.restarted = True
        except Absent:
            if representation.segments is None:
                raise
        if representation.segments is None or len(representation.segments) == count_before:
            self._due_s[representation] = asked_s + self._playlist.target_s / 2
            return
        self._due_s[representation] = asked_s + self._playlist.target_s

        window = window_of(representation)
        # Numbers that leap ahead of the clock are those of a new stream.
        if window.end_s > self.edge_s + _MAX_AHEAD * self._playlist.target_s:
            self.restarted = True
        if representation.kind != "video" or self.restarted:
            return
        self._reference = representation
        if self._goes_by_dates:
            self._set_edge_by_dates(window, asked_s)
        else:
            self._set_edge_by_end(window, asked_s)
        # Only a playlist that has dropped a segment shows how much the server keeps.
        if window.first > first_before:
            self.kept_s = window.listed.duration_s + self._playlist.target_s
