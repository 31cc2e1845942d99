"""What the player does where an HLS playlist has a gap, in a title on demand. It never asks for one.

It takes that segment from the nearest rung that has it. If none has, it jumps over the gap, which then counts neither
as watched nor as a stall. Over a gap in the sound alone, the picture plays on.
"""

from dashcore import events
from dashcore.manifest import Segments
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S
from players.session.requester import Requester
from players.session.task import Steps
from players.session.track import Track, Tracks, sound_rung

VIDEO_GAP_NOTE = (
    "A player jumped over video that every rung marks as missing (EXT-X-GAP). That time does not count as watched."
)
AUDIO_GAP_NOTE = "A player went on in silence where the sound is marked as missing (EXT-X-GAP)."


def nearest_first(rung: int, rung_count: int) -> list[int]:
    """Returns all rungs by their distance from this one. Of two that are equally near, the lower comes first."""
    return sorted(range(rung_count), key=lambda other: abs(other - rung))


def _nearest_with_media(track: Track, rung: int, requester: Requester) -> Steps[int | None]:
    """Returns the nearest rung that has no gap where the track stands, and loads playlists until it finds one."""
    for other in nearest_first(rung, len(track.ladder)):
        segments = yield from requester.segments_of(track.ladder[other])
        if track.has_media(segments):
            return other
    return None


def rung_without_gap(track: Track, rung: int, requester: Requester) -> Steps[tuple[int, Segments]]:
    """Returns the rung to fetch in place of the chosen one, with its segments. Some rung is known to have no gap."""
    found = yield from _nearest_with_media(track, rung, requester)
    assert found is not None
    segments = yield from requester.segments_of(track.ladder[found])
    return found, segments


def cut_common_gap(tracks: Tracks, parts: SessionParts) -> Steps[bool]:
    """Jumps over the gap at which the video stands, unless another rung can fill it. Returns whether it did."""
    video, audio = tracks
    segments = video.going_on
    video.switch_to(segments)
    if segments.timeline.duration_s(video.index) < EPSILON_S:
        # A segment that lasts no time leaves nothing to fill.
        video.advance()
        return True
    if (yield from _nearest_with_media(video, video.rung, parts.requester)) is not None:
        return False
    gap_end_s, lost_s = video.cut_gap()
    audio.follow_cut(gap_end_s, lost_s)
    parts.log(events.Notice(parts.clock.now(), VIDEO_GAP_NOTE))
    return True


def next_sound(tracks: Tracks, parts: SessionParts) -> Steps[int | None]:
    """Returns the rung of the audio that goes with the latest video. If there is none to fetch, the audio moves on."""
    video, audio = tracks
    rung = sound_rung(video.ladder[video.rung], audio.ladder)
    if rung is not None:
        segments = yield from parts.requester.segments_of(audio.ladder[rung])
        if not segments.gaps or audio.has_media(segments):
            return rung
        audio.switch_to(segments)
        if not audio.at_gap:
            # This sound has ended, while another goes on.
            audio.end()
            return None
        if segments.timeline.duration_s(audio.index) >= EPSILON_S:
            parts.log(events.Notice(parts.clock.now(), AUDIO_GAP_NOTE))
    elif not audio.segments or audio.index == len(audio.segments):
        audio.end()
        return None
    audio.advance()
    return None
