"""A title that is published live: what exists of it at each moment. It is played once, and then ends."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.fetch import Chunk, Filler, Headers
from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Segments
from dashcore.manifest.playlist import playlist_of
from dashcore.mp4_boxes import track_info
from origin.publishing import playlists
from origin.publishing.chunks import Piece, filler_chunks, filler_init, media_chunks
from origin.publishing.live_mpd import LiveMpd
from origin.publishing.settings import TIME, kept_s, live_init_name
from origin.servers.replies import Timed
from origin.titles.title import INIT_BYTES, SizedTitle, Title

_WAITED_FOR_S = 0.1
"""A request that is only this early is held, since no player's clock is exact. An earlier one gets 404."""
_NAME = re.compile(r"track([0-9]{1,4})(?:(\.m3u8)|/(init\.mp4)|/([0-9]{1,9})\.(?:m4s|ts))")


class Sending(NamedTuple):
    """What to answer, with the clock's time for each part."""

    headers: Headers
    body: list[Timed]
    head_s: float = -math.inf


def _whole(body: Chunk, control: str = "", due_s: float = -math.inf) -> Sending:
    headers = {"content-length": str(len(body))} | ({"cache-control": control} if control else {})
    return Sending(headers, [(due_s, body)], due_s)


class Broadcast:
    """One live stream."""

    def __init__(self, title: Title, epoch_s: float, real: bool = False) -> None:
        """`epoch_s` is the time of day at which the clock reads zero. Unless `real`, whole segments are filler."""
        self._title, self._how, self._real, self._epoch_s = title, title.publishing, real, epoch_s
        self._tracks = title.tracks()
        self._segments = [each.segments for each in self._tracks if each.segments]
        self._lead_s = self._how.lead_s(title.segment_s, title.duration_s)
        self._kept_s = kept_s(title.segment_s)
        self._mpd = LiveMpd(self._tracks, self._how, title.segment_s, title.duration_s, self._kept_s)
        self._briefly = f"max-age={int(title.segment_s / 2)}"
        self._chunks = lru_cache(maxsize=4 * len(self._tracks))(self._cut)

    def check(self) -> None:
        """Raises InputError for a title that cannot be sent like this."""
        for number, segments in enumerate(self._segments):
            listed = playlist_of(segments)
            if listed and (listed.keys or len(listed.inits) > 1 or len(set(listed.discontinuities)) > 1):
                raise InputError("a playlist with encryption or discontinuities cannot be published live")
            if not self._how.hls and not self._tracks[number].init:
                raise InputError("live DASH needs fragmented MP4 with init segments")
            if self._how.chunk_s:
                self._cut(number, 0)

    def get(self, name: str, now_s: float, site: str = "") -> Sending | None:
        """None for what does not exist just now. `site` is put before the URL of the clock."""
        age_s, start_s = now_s + self._lead_s, self._epoch_s - self._lead_s
        if name == TIME:
            return _whole(iso_date(self._epoch_s + now_s).encode(), "no-store")
        if name == self._title.manifest_name and self._how.hls:
            return _whole(playlists.multivariant(self._tracks))
        if name == self._title.manifest_name:
            return _whole(self._mpd.at(start_s, age_s, site + TIME), self._briefly)
        if not (match := _NAME.fullmatch(name)) or (number := int(match[1])) >= len(self._tracks):
            return None
        if match[2]:
            return _whole(self._playlist(number, start_s, age_s), self._briefly) if self._how.hls else None
        if match[3]:
            return self._init(number)
        return self._segment(number, int(match[4]) - 1, age_s)

    def _playlist(self, number: int, start_s: float, age_s: float) -> bytes:
        segments, init = self._segments[number], self._tracks[number].init and Location(live_init_name(number))
        latest = min(segments.timeline.index_at_s(age_s), len(segments) - 1)
        stop = latest + (_end_s(segments, latest) <= age_s)
        # A segment stays on the server for as long again after it has left the playlist.
        first = segments.timeline.index_at_s(min(age_s, segments.duration_s) - self._kept_s / 2)
        suffix = "m4s" if init else "ts"
        return playlists.media(
            segments, range(first, stop), lambda at: Location(f"track{number}/{at + 1}.{suffix}"), init, start_s
        )

    def _init(self, number: int) -> Sending | None:
        if not (init := self._tracks[number].init):
            return None
        return _whole(filler_init(INIT_BYTES) if isinstance(self._title, SizedTitle) else self._title.read(init))

    def _segment(self, number: int, index: int, age_s: float) -> Sending | None:
        segments, chunk_s = self._segments[number], self._how.chunk_s
        if not 0 <= index < len(segments):
            return None
        start_s, end_s = segments.timeline.start_s(index), _end_s(segments, index)
        from_s = min(start_s + chunk_s, end_s - self._title.segment_s + chunk_s, end_s) if chunk_s else end_s
        if not from_s - _WAITED_FOR_S <= age_s <= end_s + self._kept_s + self._title.segment_s:
            return None
        try:
            if not chunk_s:
                body = self._title.read(segments[index]) if self._real else Filler(self._title.size_of(segments[index]))
                return _whole(body, due_s=end_s - self._lead_s)
            timed = [(min(start_s + at_s, end_s) - self._lead_s, part) for at_s, part in self._chunks(number, index)]
        except InputError:
            # A title's very last segment may be lacking.
            return None
        return Sending({} if age_s < end_s else {"content-length": str(sum(len(part) for _, part in timed))}, timed)

    def _cut(self, number: int, index: int) -> list[Piece]:
        segments, chunk_s, init = self._segments[number], self._how.chunk_s or 0.0, self._tracks[number].init
        if isinstance(self._title, SizedTitle):
            return list(
                filler_chunks(self._title.size_of(segments[index]), segments.timeline.duration_s(index), chunk_s)
            )
        if not (info := init and track_info(self._title.read(init))):
            raise InputError("only fragmented MP4 can be cut into chunks; leave chunk out")
        return media_chunks(self._title.read(segments[index]), info, chunk_s, index + 1)


def _end_s(segments: Segments, index: int) -> float:
    return segments.timeline.start_s(index) + segments.timeline.duration_s(index)
