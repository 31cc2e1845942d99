"""A title that is published live: what exists of it at each moment. It is played once, and then ends.

A stream's "age" is how much of it has been recorded. It has some already when the clock reads zero. Its files are:

    manifest.mpd or manifest.m3u8
    time                 the time of day, for players to set their clocks by
    track0.m3u8          a track's playlist; tracks are the rungs, and then the audio
    track0/init.mp4
    track0/1.m4s or .ts  its segments, from 1
"""

import re
from functools import lru_cache

from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler
from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Segments
from dashcore.manifest.playlist import playlist_of
from dashcore.mp4_boxes import track_info
from origin.publishing import playlists
from origin.publishing.chunks import Piece, filler_chunks, filler_init, media_chunks
from origin.publishing.live_mpd import LiveMpd
from origin.publishing.schedule import AT_ONCE, ScheduledResponse
from origin.publishing.settings import TIME, kept_s, live_init_name
from origin.titles.title import INIT_BYTES, SizedTitle, Title

_MAX_EARLY_S = 0.1
"""A request that is only this early is held, since no player's clock is exact. An earlier one gets 404."""
_TRACK_FILE = re.compile(
    r"track(?P<track>[0-9]{1,4})(?:(?P<playlist>\.m3u8)|/(?P<init>init\.mp4)|/(?P<segment>[0-9]{1,9})\.(?:m4s|ts))"
)


def _whole(body: Chunk, cache_control: str = "", due_s: float = AT_ONCE) -> ScheduledResponse:
    """Returns a response that is sent in one piece."""
    headers = {"content-length": str(len(body))}
    if cache_control:
        headers["cache-control"] = cache_control
    return ScheduledResponse(headers, [(due_s, body)], due_s)


def _end_s(segments: Segments, index: int) -> float:
    return segments.timeline.start_s(index) + segments.timeline.duration_s(index)


class Broadcast:
    """One live stream."""

    def __init__(self, title: Title, epoch_s: float, real: bool = False) -> None:
        """`epoch_s` is the time of day at which the clock reads zero. Unless `real`, whole segments are filler."""
        self._title = title
        self._publishing = title.publishing
        self._epoch_s = epoch_s
        self._real = real
        self._tracks = title.tracks()
        self._segments = [track.segments for track in self._tracks if track.segments]
        self._lead_s = self._publishing.lead_s(title.segment_s, title.duration_s)
        self._kept_s = kept_s(title.segment_s)
        self._mpd = LiveMpd(
            tracks=self._tracks,
            publishing=self._publishing,
            segment_s=title.segment_s,
            duration_s=title.duration_s,
            kept_s=self._kept_s,
        )
        self._manifest_cache_control = f"max-age={int(title.segment_s / 2)}"
        # Viewers near the edge all ask for the same few segments.
        self._cached_chunks = lru_cache(maxsize=4 * len(self._tracks))(self._chunks)

    def check(self) -> None:
        """Raises InputError for a title that cannot be sent like this."""
        for track, segments in enumerate(self._segments):
            playlist = playlist_of(segments)
            if playlist and (playlist.keys or len(playlist.inits) > 1 or len(set(playlist.discontinuities)) > 1):
                raise InputError("a playlist with encryption or discontinuities cannot be published live")
            if not self._publishing.hls and not self._tracks[track].init:
                raise InputError("live DASH needs fragmented MP4 with init segments")
            if self._publishing.chunk_s:
                self._chunks(track, 0)

    def get(self, name: str, now_s: float, site: str = "") -> ScheduledResponse | None:
        """Returns a file, or None if it does not exist at this moment. `site` is put before the URL of the clock."""
        age_s = now_s + self._lead_s
        began_s = self._epoch_s - self._lead_s
        if name == TIME:
            return _whole(iso_date(self._epoch_s + now_s).encode(), "no-store")
        if name == self._title.manifest_name:
            if self._publishing.hls:
                return _whole(playlists.multivariant(self._tracks))
            return _whole(self._mpd.at(began_s, age_s, site + TIME), self._manifest_cache_control)
        match = _TRACK_FILE.fullmatch(name)
        if not match:
            return None
        track = int(match["track"])
        if track >= len(self._tracks):
            return None
        if match["init"]:
            return self._init(track)
        if match["segment"]:
            return self._segment(track, int(match["segment"]) - 1, age_s)
        if self._publishing.hls:
            return _whole(self._playlist(track, began_s, age_s), self._manifest_cache_control)
        return None

    def _playlist(self, track: int, began_s: float, age_s: float) -> bytes:
        """Returns a track's playlist, which lists only segments that are whole."""
        segments = self._segments[track]
        init = Location(live_init_name(track)) if self._tracks[track].init else None
        suffix = "m4s" if init else "ts"
        latest = min(segments.timeline.index_at_s(age_s), len(segments) - 1)
        stop = latest + 1 if _end_s(segments, latest) <= age_s else latest
        # A segment stays on the server for as long again after it has left the playlist.
        first = segments.timeline.index_at_s(min(age_s, segments.duration_s) - self._kept_s / 2)
        return playlists.media(
            segments=segments,
            indexes=range(first, stop),
            location_of=lambda index: Location(f"track{track}/{index + 1}.{suffix}"),
            init=init,
            began_s=began_s,
        )

    def _init(self, track: int) -> ScheduledResponse | None:
        init = self._tracks[track].init
        if not init:
            return None
        if isinstance(self._title, SizedTitle):
            return _whole(filler_init(INIT_BYTES))
        return _whole(self._title.read(init))

    def _segment(self, track: int, index: int, age_s: float) -> ScheduledResponse | None:
        segments = self._segments[track]
        if not 0 <= index < len(segments) or not self._is_on_server(segments, index, age_s):
            return None
        try:
            if self._publishing.chunk_s:
                return self._chunked_segment(track, index, age_s)
            location = segments[index]
            body = self._title.read(location) if self._real else Filler(self._title.size_of(location))
            return _whole(body, due_s=_end_s(segments, index) - self._lead_s)
        except InputError:
            # A title's very last segment may be lacking.
            return None

    def _is_on_server(self, segments: Segments, index: int, age_s: float) -> bool:
        """Tells whether a segment may be asked for: it has appeared, and has not yet been dropped."""
        chunk_s = self._publishing.chunk_s
        end_s = _end_s(segments, index)
        appears_s = end_s
        if chunk_s:
            first_chunk_s = segments.timeline.start_s(index) + chunk_s
            # The MPD promises every segment equally long before its end, even a short one.
            promised_s = end_s - self._title.segment_s + chunk_s
            appears_s = min(first_chunk_s, promised_s, end_s)
        return appears_s - _MAX_EARLY_S <= age_s <= end_s + self._kept_s + self._title.segment_s

    def _chunked_segment(self, track: int, index: int, age_s: float) -> ScheduledResponse:
        segments = self._segments[track]
        start_s = segments.timeline.start_s(index)
        end_s = _end_s(segments, index)
        body = [
            (min(start_s + recorded_s, end_s) - self._lead_s, data)
            for recorded_s, data in self._cached_chunks(track, index)
        ]
        if age_s < end_s:
            # An encoder would not know the length of a segment that is still growing.
            return ScheduledResponse({}, body)
        size_bytes = sum(len(data) for _, data in body)
        return ScheduledResponse({"content-length": str(size_bytes)}, body)

    def _chunks(self, track: int, index: int) -> list[Piece]:
        segments = self._segments[track]
        chunk_s = self._publishing.chunk_s or 0.0
        if isinstance(self._title, SizedTitle):
            size_bytes = self._title.size_of(segments[index])
            return list(filler_chunks(size_bytes, segments.timeline.duration_s(index), chunk_s))
        init = self._tracks[track].init
        info = track_info(self._title.read(init)) if init else None
        if not info:
            raise InputError("only fragmented MP4 can be cut into chunks; leave chunk out")
        return media_chunks(self._title.read(segments[index]), info, chunk_s, index + 1)
