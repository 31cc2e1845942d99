"""What the player does where a live HLS playlist has a gap. The rules are those of `players.session.gaps`.

A jump over a gap brings the viewer nearer to the edge. A buffer that runs dry before the gap ends is a stall.
"""

from dashcore import events
from dashcore.errors import RunError
from dashcore.manifest.window import SAME_TIME_S
from players.session.gaps import AUDIO_GAP_NOTE, VIDEO_GAP_NOTE, nearest_first
from players.session.live.segment import ListedSegment, LiveTrack, SessionView
from players.session.live.sound import SoundPlan
from players.session.playback import EPSILON_S
from players.session.task import Steps

# These two are our own choices.
_MAX_GAP_S = 600.0
"""A stream that has had nothing but gaps for this long has stopped."""
_AUDIO_POLL_S = 0.05


class LiveGaps:
    """Takes a live session past gaps."""

    def __init__(self, session: SessionView, video: LiveTrack, audio: LiveTrack, sound: SoundPlan) -> None:
        self._session = session
        self._video = video
        self._audio = audio
        self._sound = sound
        # The stream times between which the latest run of gaps lies.
        self._gap_start_s = 0.0
        self._gap_end_s = 0.0

    def nearest_with_media(self, rung: int) -> Steps[ListedSegment | None]:
        """Returns the next video segment at this rung or, if that is a gap, at the nearest rung where it is none."""
        wanted = yield from self._session.await_listed(self._video, rung)
        if wanted is None or not wanted.is_gap:
            return wanted
        for other in nearest_first(wanted.rung, len(wanted.ladder))[1:]:
            listed = yield from self._session.await_listed(self._video, other)
            if listed and not listed.is_gap and listed.start_s < wanted.end_s - SAME_TIME_S:
                return listed
        return None

    def fill_or_jump(self, gap: ListedSegment) -> Steps[ListedSegment | None]:
        """Returns another rung's segment in place of a gap, or else jumps and returns what follows the gap."""
        video = self._video
        if gap.duration_s >= EPSILON_S:
            filling = yield from self.nearest_with_media(gap.rung)
            if filling:
                return filling
            yield from self._jump(gap)
        video.next_s = gap.end_s
        video.lacking_since_s = None
        return (yield from self._session.await_listed(video, gap.rung))

    def _jump(self, gap: ListedSegment) -> Steps[None]:
        session = self._session
        if abs(gap.start_s - self._gap_end_s) > SAME_TIME_S or not self._gap_end_s:
            self._gap_start_s = gap.start_s
            self._notice(VIDEO_GAP_NOTE)
        self._gap_end_s = gap.end_s
        if self._gap_end_s - self._gap_start_s > _MAX_GAP_S:
            raise RunError(f"the live stream has stopped: it has listed only gaps (EXT-X-GAP) for {_MAX_GAP_S:.0f} s")

        # All that lies before the gap must be in the buffer first.
        self._video.patience.renew()
        with self._video.patience.excused():
            while self._audio.playable_s < self._video.playable_s - EPSILON_S and not session.reader.restarted:
                yield _AUDIO_POLL_S
        if session.playhead.level_s() > 0:
            session.playhead.start()
        session.playhead.continue_from(gap.end_s)
        self._video.playable_s = gap.end_s
        self._sound.note(gap.end_s, None)

    def pass_in_silence(self, gap: ListedSegment) -> None:
        """Moves the audio past a gap, over which the picture plays on."""
        if gap.duration_s >= EPSILON_S:
            self._notice(AUDIO_GAP_NOTE)
        self._audio.next_s = gap.end_s
        self._audio.playable_s = gap.end_s
        self._audio.lacking_since_s = None
        self._audio.patience.renew()
        self._session.extend_buffer()

    def _notice(self, text: str) -> None:
        parts = self._session.parts
        parts.log(events.Notice(parts.clock.now(), text))
