"""How a title is published: as DASH or HLS, on demand or live."""

from typing import NamedTuple

# The names of the files that we write.
MULTIVARIANT = "manifest.m3u8"
LIVE_MPD = "manifest.mpd"
TIME = "time"

SITE = "http://origin"
BASE_URL = f"{SITE}/title/"
"""Where a title is taken to lie while its manifest is read."""

# These are our own choices: see `lead_s` and `kept_s`.
_LEAD_SEGMENTS = 4
_MIN_KEPT_S = 60.0
_KEPT_SEGMENTS = 10


class Publishing(NamedTuple):
    """How one title is published. The default leaves a title as it is."""

    hls: bool = False
    """Whether we write playlists for it."""
    live: bool = False
    chunk_s: float | None = None
    """Without it, a live segment appears whole."""
    timeline: bool = False
    """Whether a live MPD lists its segments even if they are all equally long."""

    def lead_s(self, segment_s: float, duration_s: float) -> float:
        """Returns for how long a live stream has run at time zero, so that the first viewer finds something."""
        return min(_LEAD_SEGMENTS * segment_s, duration_s / 2) if self.live else 0.0


AS_IT_IS = Publishing()


def kept_s(segment_s: float) -> float:
    """Returns for how long a live segment stays at the origin."""
    return max(_MIN_KEPT_S, _KEPT_SEGMENTS * segment_s)


def playlist_name(track: int) -> str:
    """Returns the name of a track's playlist. Tracks are counted from 0: the rungs, and then the audio."""
    return f"track{track}.m3u8"


def live_init_name(track: int) -> str:
    return f"track{track}/init.mp4"
