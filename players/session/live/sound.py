"""Has the sound of a live HLS stream follow the variant that is played (RFC 8216, section 4.3.4.2).

Where all variants have one sound, the audio runs ahead of the video. Otherwise it waits for each choice of the ABR.
"""

import math
from collections import deque
from typing import NamedTuple

from dashcore.manifest import Representation
from dashcore.manifest.window import SAME_TIME_S
from players.session.live.segment import LiveTrack, SessionView
from players.session.playback import EPSILON_S
from players.session.task import Steps
from players.session.track import sound_rung


class _Choice(NamedTuple):
    """The sound that is played up to a stream time."""

    end_s: float
    audio_rung: int | None
    """None if there is none to fetch."""


class SoundPlan:
    """Tells the task of the audio which rung goes with the video."""

    def __init__(self, session: SessionView, audio: LiveTrack) -> None:
        self._session = session
        self._audio = audio
        reader = session.reader
        self._sound_varies = len({each.sound for each in reader.ladder("video", reader.edge_s)}) > 1
        self._choices: deque[_Choice] = deque()
        self._is_waiting = False

    def clear(self) -> None:
        """Forgets all choices, as the session joins the stream anew."""
        self._choices.clear()

    def note(self, end_s: float, video: Representation | None) -> None:
        """Notes which variant is played up to this stream time. None stands for a gap that is jumped over."""
        if not self._sound_varies:
            return
        # After a download has been given up, the ABR chooses for the same time again.
        while self._choices and self._choices[-1].end_s >= end_s - EPSILON_S:
            self._choices.pop()
        audio_rung = None
        if video:
            audio_rung = sound_rung(video, self._session.reader.ladder("audio", end_s))
        self._choices.append(_Choice(end_s, audio_rung))
        if self._is_waiting:
            self._audio.task.interrupt(None)

    def await_rung(self) -> Steps[int]:
        """Returns the rung of the next audio segment, once that is known. Time with no sound to fetch is passed."""
        if not self._sound_varies:
            return 0
        audio = self._audio
        choices = self._choices
        while True:
            while len(choices) > 1 and choices[0].end_s <= audio.next_s + SAME_TIME_S:
                choices.popleft()
            if choices and choices[0].end_s > audio.next_s + EPSILON_S:
                if choices[0].audio_rung is not None:
                    return choices[0].audio_rung
                audio.next_s = choices[0].end_s
                continue
            # The video is not to wait for audio that has been passed or lost.
            audio.playable_s = max(audio.playable_s, audio.next_s)
            self._session.extend_buffer()
            self._is_waiting = True
            audio.patience.renew()
            try:
                with audio.patience.excused():
                    yield math.inf
            finally:
                self._is_waiting = False
