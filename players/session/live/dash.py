"""Reads a live DASH stream. One MPD describes all tracks, and names the clocks that say where the edge is."""

import contextlib
from functools import lru_cache

from dashcore.errors import RunError
from dashcore.http.dates import parse_http_date, parse_iso_date
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Representation
from dashcore.manifest.parser import parse_mpd
from dashcore.manifest.window import SAME_TIME_S
from dashcore.text import naming
from players.session.live.reader import LiveReader, window_of
from players.session.parts import SessionParts
from players.session.requester import Absent, body_of
from players.session.task import Steps
from players.session.track import video_periods

# These are our own choices.
_DEFAULT_TARGET_SEGMENTS = 4
"""The target latency, where the MPD suggests none."""
_MIN_RELOAD_S = 0.1
"""The shortest time between two requests for the MPD."""
_MAX_TIME_BYTES = 200
"""How much is read of a time server's answer."""

# Players in one process share a manifest.
_parse_mpd = lru_cache(maxsize=8)(parse_mpd)


class DashReader(LiveReader):
    """Follows a dynamic MPD."""

    def __init__(self, parts: SessionParts, manifest: Manifest, url: str) -> None:
        super().__init__(parts)
        self._url = url
        self._requested_s = self._clock.now()
        self._adopt(manifest)

    def _adopt(self, manifest: Manifest) -> None:
        """Goes by this MPD from here on."""
        assert manifest.live
        self._live = manifest.live
        self._received_s = self._clock.now()
        self._periods = video_periods(manifest)
        self._ladders = [
            {"video": period.ladder("video"), "audio": period.ladder("audio")[:1]} for period in self._periods
        ]
        self._url = self._live.location or self._url
        self.rates = self._live.rates
        self.kept_s = self._live.kept_s

    def open(self) -> Steps[None]:
        self.restarted = False
        for scheme, value in self._live.clocks:
            with contextlib.suppress(RunError):
                if (yield from self._synchronise(scheme, value)):
                    return
        self.notes = ("The manifest named no clock that answered, so latency is measured by the player's own.",)

    def _synchronise(self, scheme: str, value: str) -> Steps[bool]:
        """Sets the edge by one UTCTiming element. Returns False if that gives no time."""
        asked_s = self._clock.now()
        text = value
        if scheme in ("http-iso", "http-xsdate", "http-head"):
            response, _ = yield from self._requester.get(Location(value), {"ot": "o"}, _MAX_TIME_BYTES)
            text = response.headers.get("date", "") if scheme == "http-head" else response.body.decode("latin-1")
        server_s = parse_http_date(text) or parse_iso_date(text)
        if server_s is None:
            return False
        now_s = self._clock.now()
        is_whole_seconds = "." not in text
        if scheme == "direct":
            # The time has lain in the MPD, for up to one update period.
            min_offset_s = server_s - self._received_s
            slack_s = 1 + (self._live.update_s or 0)
        elif is_whole_seconds:
            min_offset_s = server_s - now_s
            slack_s = 1 + (now_s - asked_s)
        else:
            # The server is taken to have read its clock halfway through the round trip.
            self._edge_offset_s = server_s - (asked_s + now_s) / 2
            return True
        # Such a time is only rough, so our own clock stays if it can be right.
        if min_offset_s <= self._epoch_s <= min_offset_s + slack_s:
            self._edge_offset_s = self._epoch_s
        elif is_whole_seconds:
            self._edge_offset_s = min_offset_s + 0.5
        else:
            self._edge_offset_s = min_offset_s
        return True

    def target_s(self, segment_s: float) -> float:
        return self._live.target_s or _DEFAULT_TARGET_SEGMENTS * segment_s

    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        current = 0
        for number, period in enumerate(self._periods):
            if period.start_s <= time_s + SAME_TIME_S:
                current = number
        ladder = self._ladders[current][kind]
        following = current + 1
        if ladder and following < len(self._periods):
            # A period's segments may stop a little before it does.
            has_run_out = window_of(ladder[0]).index_from(time_s) is None
            if has_run_out and self._periods[following].start_s <= self.edge_s:
                return self._ladders[following][kind]
        return ladder

    def has_ended(self, representation: Representation, time_s: float) -> bool:
        is_over = self._live.update_s is None or time_s + SAME_TIME_S >= self._live.end_s
        return is_over and self._periods[-1].start_s <= time_s + SAME_TIME_S

    def reload(self, representation: Representation, wanted_s: float) -> Steps[None]:
        window = window_of(representation)
        segment_s = window.timeline.duration_s(len(window)) if window else 1.0
        until_due_s = 0.0
        if window.index_from(wanted_s) is None:
            until_due_s = wanted_s + segment_s - window.early_s - self.edge_s
        last_requested_s = self._requested_s
        until_allowed_s = last_requested_s + max(segment_s / 8, _MIN_RELOAD_S) - self._clock.now()
        yield max(until_due_s, until_allowed_s, 0.0)
        # Another task may have asked for the MPD meanwhile.
        if last_requested_s == self._requested_s:
            yield from self._load()

    def keep_fresh(self) -> Steps[None]:
        while (update_s := self._live.update_s) is not None:
            window = window_of(self._ladders[-1]["video"][0])
            if not update_s:
                # An update period of zero means once for each new segment.
                update_s = window.timeline.duration_s(window.first) if window else 1.0
            wait_s = self._requested_s + max(update_s, _MIN_RELOAD_S) - self._clock.now()
            if wait_s > 1e-3:
                yield wait_s
            else:
                yield from self._load()

    def _load(self) -> Steps[None]:
        self._requested_s = self._clock.now()
        try:
            response, url = yield from self._requester.get(Location(self._url), {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
        except Absent:
            # This happens while an encoder restarts. If the MPD stays away, the lack of segments is reported.
            return
        with naming(url):
            manifest = _parse_mpd(body_of(response, MAX_MANIFEST_BYTES), url, self._live)
            manifest.require_video()
        if manifest.live is not None and manifest.live.start_s != self._live.start_s:
            self.restarted = True
        self._adopt(manifest)
