"""What a player knows of a live stream: where its edge is, and which segments there are. One class for each format."""

import contextlib
import math
from abc import ABC, abstractmethod
from functools import lru_cache

from dashcore.clock import Clock
from dashcore.errors import RunError
from dashcore.http.dates import parse_http_date, parse_iso_date
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Representation
from dashcore.manifest.live import Live
from dashcore.manifest.parser import parse_mpd
from dashcore.manifest.playlist import PlaylistSegments, playlist_of
from dashcore.manifest.window import SAME_TIME_S, Restarted, Window
from dashcore.text import naming
from players.session.requester import Absent, Requester, body_of
from players.session.task import Steps

Ladders = dict[str, list[Representation]]
_USUAL_SEGMENTS = 4
_MIN_RELOAD_S = 0.1
_TIME_BYTES = 200
_MAX_STALE, _MAX_AHEAD = 1.5, 10
"""In target durations: how far before the edge a playlist may end if nothing was lost, and how far after it."""

# Players in one process share a manifest.
_parse_mpd = lru_cache(maxsize=8)(parse_mpd)


def window_of(each: Representation) -> Window:
    if not isinstance(each.segments, Window):
        raise RunError(f"the track {each.id[:80]!r} is not live, while the stream is")
    return each.segments


class Source(ABC):
    """A stream's manifests and its clock."""

    rates: tuple[float | None, float | None] = (None, None)
    kept_s = math.inf
    notes: tuple[str, ...] = ()

    def __init__(self, requester: Requester, clock: Clock, epoch_s: float) -> None:
        self._requester, self._clock = requester, clock
        self._ahead_s = self._own_ahead_s = epoch_s
        self.restarted = False

    @property
    def edge_s(self) -> float:
        """The stream time that is being recorded just now."""
        return self._clock.now() + self._ahead_s

    @abstractmethod
    def open(self) -> Steps[None]:
        """At first, and after a restart."""

    @abstractmethod
    def target_s(self, segment_s: float) -> float: ...

    @abstractmethod
    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        """That of the period which goes on from this time."""

    @abstractmethod
    def has_ended(self, each: Representation, time_s: float) -> bool:
        """Asked when the rung lists nothing from this time on."""

    @abstractmethod
    def reload(self, each: Representation, wanted_s: float) -> Steps[None]:
        """Looks for news of a rung that lacks this time, once there may be some."""

    def freshen(self, each: Representation) -> Steps[None]:
        """Called between two segments of a rung."""
        yield from ()

    def keep_fresh(self) -> Steps[None]:
        """Runs beside the tracks for as long as they do."""
        yield from ()


class DashSource(Source):
    """One MPD describes all tracks."""

    def __init__(self, manifest: Manifest, url: str, requester: Requester, clock: Clock, epoch_s: float) -> None:
        super().__init__(requester, clock, epoch_s)
        self._url, self._asked_s = url, clock.now()
        self._take(manifest)

    def _take(self, manifest: Manifest) -> None:
        assert manifest.live
        self._periods = [each for each in manifest.periods if each.ladder("video")]
        self._ladders = [{"video": each.ladder("video"), "audio": each.ladder("audio")[:1]} for each in self._periods]
        self._live: Live = manifest.live
        self._came_s = self._clock.now()
        self._url, self.rates, self.kept_s = self._live.location or self._url, self._live.rates, self._live.kept_s

    def open(self) -> Steps[None]:
        self.restarted = False
        for kind, value in self._live.clocks:
            with contextlib.suppress(RunError):
                if (yield from self._set_clock(kind, value)):
                    return
        self.notes = ("The manifest named no clock that answered, so latency is measured by the player's own.",)

    def _set_clock(self, kind: str, value: str) -> Steps[bool]:
        asked_s, text = self._clock.now(), value
        if kind in ("http-iso", "http-xsdate", "http-head"):
            response, _ = yield from self._requester.get(Location(value), {"ot": "o"}, _TIME_BYTES)
            text = response.headers.get("date", "") if kind == "http-head" else response.body.decode("latin-1")
        if (told_s := parse_http_date(text) or parse_iso_date(text)) is None:
            return False
        if kind == "direct" or "." not in text:
            # It was cut to a second, or has lain in a manifest. Our own clock stays if it can be right.
            least_s = told_s - (self._came_s if kind == "direct" else self._clock.now())
            slack_s = 1 + (self._live.update_s or 0 if kind == "direct" else self._clock.now() - asked_s)
            fits = least_s <= self._own_ahead_s <= least_s + slack_s
            self._ahead_s = self._own_ahead_s if fits else least_s + 0.5 * ("." not in text)
        else:
            self._ahead_s = told_s - (asked_s + self._clock.now()) / 2
        return True

    def target_s(self, segment_s: float) -> float:
        return self._live.target_s or _USUAL_SEGMENTS * segment_s

    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        at = max((at for at, each in enumerate(self._periods) if each.start_s <= time_s + SAME_TIME_S), default=0)
        # A period's segments may stop a little before it does.
        ladder = self._ladders[at][kind]
        if ladder and at + 1 < len(self._periods) and window_of(ladder[0]).index_from(time_s) is None:
            at += self._periods[at + 1].start_s <= self.edge_s
        return self._ladders[at][kind]

    def has_ended(self, each: Representation, time_s: float) -> bool:
        over = self._live.update_s is None or time_s + SAME_TIME_S >= self._live.end_s
        return over and self._periods[-1].start_s <= time_s + SAME_TIME_S

    def reload(self, each: Representation, wanted_s: float) -> Steps[None]:
        window = window_of(each)
        segment_s = window.timeline.duration_s(len(window)) if window else 1.0
        due_s = 0.0 if window.index_from(wanted_s) is not None else wanted_s + segment_s - window.early_s - self.edge_s
        asked_s = self._asked_s
        yield max(due_s, asked_s + max(segment_s / 8, _MIN_RELOAD_S) - self._clock.now(), 0.0)
        if asked_s == self._asked_s:
            yield from self._load()

    def keep_fresh(self) -> Steps[None]:
        while (update_s := self._live.update_s) is not None:
            # With a period of zero, it is once for each new segment.
            window = window_of(self._ladders[-1]["video"][0])
            every_s = max(update_s or (window.timeline.duration_s(window.first) if window else 1.0), _MIN_RELOAD_S)
            if (wait_s := self._asked_s + every_s - self._clock.now()) > 1e-3:
                yield wait_s
            else:
                yield from self._load()

    def _load(self) -> Steps[None]:
        self._asked_s = self._clock.now()
        try:
            response, url = yield from self._requester.get(Location(self._url), {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
        except Absent:
            # As when an encoder restarts. If it stays away, the lack of segments is reported.
            return
        with naming(url):
            manifest = _parse_mpd(body_of(response, MAX_MANIFEST_BYTES), url, self._live)
            manifest.require_video()
        self.restarted |= manifest.live is not None and manifest.live.start_s != self._live.start_s
        self._take(manifest)


class HlsSource(Source):
    """Each track has a playlist of its own, and only those that are played are loaded."""

    def __init__(self, ladders: Ladders, requester: Requester, clock: Clock, epoch_s: float) -> None:
        super().__init__(requester, clock, epoch_s)
        self._ladders = ladders
        self._latest = ladders["video"][0]
        self._due_s = {self._latest: clock.now() + self._listed.target_s / 2}
        self._dated = False

    @property
    def _listed(self) -> PlaylistSegments:
        listed = playlist_of(self._latest.segments)
        assert listed is not None
        return listed

    def open(self) -> Steps[None]:
        if self.restarted:
            self.restarted, self._latest, self._ahead_s = False, self._ladders["video"][0], self._own_ahead_s
            for each in (each for ladder in self._ladders.values() for each in ladder):
                each.segments = None
            self._due_s.clear()
            yield from self._requester.read_index(self._latest)
        window, self.kept_s = window_of(self._latest), math.inf
        self._dated = self._follow_dates(window, self._clock.now())
        if not self._dated:
            self._ahead_s = window.end_s - self._clock.now()
            self.notes = ("The playlist has no dates that fit this clock, so latency is counted from its end.",)

    def _follow_dates(self, window: Window, asked_s: float) -> bool:
        """False if they do not fit our clock. Stream time leaves out an encoder's pause, which only the dates show."""
        if not window.dates_s:
            return False
        ahead_s = self._own_ahead_s + window.first_s - window.dates_s[max(window.dates_s)]
        target_s = self._listed.target_s
        fits = self._clock.now() + target_s >= window.end_s - ahead_s >= asked_s - 3 * target_s
        if fits and abs(ahead_s - self._ahead_s) > SAME_TIME_S:
            self._ahead_s = ahead_s
        return fits

    def _follow_end(self, window: Window, asked_s: float) -> None:
        paused = window.end_s < asked_s + self._ahead_s - _MAX_STALE * self._listed.target_s
        if paused or window.end_s > self.edge_s:
            self._ahead_s = window.end_s - self._clock.now()

    def target_s(self, segment_s: float) -> float:
        return self._listed.hold_back_s

    def ladder(self, kind: str, time_s: float) -> list[Representation]:
        return self._ladders[kind]

    def has_ended(self, each: Representation, time_s: float) -> bool:
        return each.segments is not None and window_of(each).ended

    def freshen(self, each: Representation) -> Steps[None]:
        if self._due_s.get(each, math.inf) <= self._clock.now() and not window_of(each).ended:
            yield from self.reload(each, 0.0)

    def reload(self, each: Representation, wanted_s: float) -> Steps[None]:
        """A target duration after the last load began, or half of one if nothing had changed (RFC 8216, 6.3.4)."""
        yield max(self._due_s.get(each, 0.0) - self._clock.now(), 0.0)
        asked_s, before = self._clock.now(), len(each.segments) if each.segments is not None else -1
        first = each.segments.first if each.segments else math.inf
        try:
            yield from self._requester.read_index(each, self._latest)
        except Restarted:
            self.restarted = True
        except Absent:
            if each.segments is None:
                raise
        changed = each.segments is not None and len(each.segments) != before
        self._due_s[each] = asked_s + self._listed.target_s / (1 if changed else 2)
        if not changed:
            return
        window = window_of(each)
        # Numbers that leap ahead of the clock are those of a new stream.
        self.restarted |= window.end_s > self.edge_s + _MAX_AHEAD * self._listed.target_s
        if each.kind == "video" and not self.restarted:
            self._latest = each
            self._follow_dates(window, asked_s) if self._dated else self._follow_end(window, asked_s)
            if window.first > first:
                self.kept_s = window.listed.duration_s + self._listed.target_s


def source_for(
    manifest: Manifest, url: str, ladders: Ladders, requester: Requester, clock: Clock, epoch_s: float
) -> Source:
    """`ladders` are the player's own copies, in which the lowest rung's playlist has been read."""
    if manifest.live:
        return DashSource(manifest, url, requester, clock, epoch_s)
    return HlsSource(ladders, requester, clock, epoch_s)
