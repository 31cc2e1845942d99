"""How a title is published: as DASH or HLS, on demand or live."""

from typing import NamedTuple

MULTIVARIANT, LIVE_MPD, TIME = "manifest.m3u8", "manifest.mpd", "time"
SITE = "http://origin"
BASE_URL = f"{SITE}/title/"
"""Where a title is taken to lie while its manifest is read."""
_LEAD_SEGMENTS = 4
_MIN_KEPT_S, _KEPT_SEGMENTS = 60.0, 10


class Publishing(NamedTuple):
    """The default leaves a title as it is."""

    hls: bool = False
    """Whether we write playlists for it."""
    live: bool = False
    chunk_s: float | None = None
    """Without it, a live segment appears whole."""
    timeline: bool = False
    """Whether a live MPD lists its segments even if they are all equally long."""

    def lead_s(self, segment_s: float, duration_s: float) -> float:
        """For how long a live stream has been running at time zero, so that the first viewer finds something."""
        return min(_LEAD_SEGMENTS * segment_s, duration_s / 2) if self.live else 0.0


AS_IT_IS = Publishing()


def kept_s(segment_s: float) -> float:
    """For how long a live segment stays at the origin."""
    return max(_MIN_KEPT_S, _KEPT_SEGMENTS * segment_s)


def playlist_name(track: int) -> str:
    """Tracks are counted from 0: the rungs, and then the sound."""
    return f"track{track}.m3u8"


def live_init_name(track: int) -> str:
    return f"track{track}/init.mp4"
