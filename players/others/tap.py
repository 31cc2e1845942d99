"""A relay on the client's own host, through which a player that we did not write is measured.

It passes every request and response on unchanged, and logs those that are for media segments.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from dashcore import events
from dashcore.clock import Clock
from dashcore.errors import InputError
from dashcore.fetch import (
    Chunk,
    Failure,
    Fetcher,
    Head,
    Receiver,
    Reply,
    Request,
    Transfer,
    WholeResponse,
    range_header,
    split_url,
)
from dashcore.http import cmcd, ranges
from dashcore.http.codings import decoded
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Representation, parse_manifest
from dashcore.manifest.model import formats_of
from dashcore.manifest.parser import parse_mpd
from dashcore.manifest.sidx import MAX_INDEX_BYTES

_HOP_BY_HOP = ("host", "connection", "keep-alive", "transfer-encoding")
_PROMPT_S = 0.25
"""A segment that is asked for this soon after its init segment came is taken to have waited for it."""

Page = Callable[[Request], tuple[str, bytes]]
"""Answers a request on the spot, with a content type and a body."""


class Arrival(NamedTuple):
    """A segment that passed the tap."""

    event: events.SegmentReceived
    is_new: bool
    """False if this part of the video had already arrived at another rung."""


class _Relay:
    def __init__(self, receiver: Receiver, done: Callable[["_Relay"], None], keep: bool) -> None:
        self.head = Head(0, {})
        self.size = 0
        self.kept: list[bytes] = []
        self.transfer: Transfer | None = None
        self._receiver, self._done, self._keep = receiver, done, keep

    def on_head(self, head: Head) -> None:
        self.head = head
        self._receiver.on_head(Head(head.status, {k: v for k, v in head.headers.items() if k not in _HOP_BY_HOP}))

    def on_data(self, chunk: Chunk) -> None:
        self.size += len(chunk)
        if self._keep and self.size <= MAX_MANIFEST_BYTES:
            self.kept.append(bytes(chunk))
        self._receiver.on_data(chunk)

    def on_end(self) -> None:
        self._done(self)
        self._receiver.on_end()

    def on_error(self, failure: Failure) -> None:
        self._receiver.on_error(failure)

    def pause(self) -> None:
        if self.transfer:
            self.transfer.pause()

    def resume(self) -> None:
        if self.transfer:
            self.transfer.resume()

    def cancel(self) -> int:
        return self.transfer.cancel() if self.transfer else 0

    def delivered(self) -> None:
        pass


class Tap:
    """A relay that logs the segments which another program's player fetches."""

    def __init__(
        self,
        url: str,
        clock: Clock,
        fetcher: Fetcher,
        log: events.Log,
        arrived: Callable[[Arrival], None],
        pages: Mapping[str, Page] | None = None,
    ) -> None:
        self.manifest: Manifest | None = None
        self._url = url
        self._site, self.target = split_url(url)
        self._clock, self._fetcher, self._log, self._arrived = clock, fetcher, log, arrived
        self._pages = pages or {}
        self._seen: set[tuple[int, str, int]] = set()
        self._ladder: list[int] = []
        self._inits_s: dict[Location, tuple[float, float]] = {}
        """For each init segment that no segment has followed yet: when it was asked for, and when it came."""

    @property
    def saw_video(self) -> bool:
        return bool(self._ladder)

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        if page := self._pages.get(request.url):
            content_type, body = page(request)
            relay = _Relay(receiver, lambda _: None, keep=False)

            def answer() -> None:
                relay.on_head(Head(200, {"content-type": content_type, "content-length": str(len(body))}))
                relay.on_data(body)
                relay.on_end()

            self._clock.call_later(0, answer)
            return relay
        target, part = cmcd.take(request.url, {})[0], request.headers.get("range", "")
        location, requested_s = Location(self._site + target, ranges.closed_range(part)), self._clock.now()
        indexed = [each for each in (self.manifest.representations if self.manifest else ()) if each.index == location]

        def done(relay: _Relay) -> None:
            if request.method != "GET" or relay.head.status not in (200, 206):
                return
            if target == self.target:
                body = decoded(b"".join(relay.kept), relay.head.headers.get("content-encoding", ""), MAX_MANIFEST_BYTES)
                self._read_manifest(body)
            for each in indexed:
                if (each.segments is None or each.is_live) and each.index == location:
                    each.read_index(b"".join(relay.kept))
            self._note(location, relay, requested_s)

        relay = _Relay(receiver, done, keep=target == self.target or bool(indexed))
        headers = {name: value for name, value in request.headers.items() if name not in _HOP_BY_HOP}
        relay.transfer = self._fetcher.fetch(
            Request(self._site + request.url, headers, request.method, request.body), relay
        )
        return relay

    def _read_manifest(self, body: bytes) -> None:
        if not self.manifest:
            self.manifest = parse_manifest(body, self._url, live=True)
            self._look_for_indexes()
        elif self.manifest.live:
            self.manifest = parse_mpd(body, self._url, self.manifest.live)

    def _look_for_indexes(self) -> None:
        """Where the manifest does not place them, each player searches in its own way, so we must too."""

        def look(each: Representation) -> None:
            def done(response: WholeResponse) -> None:
                if each.segments is None and each.index == index and response.status in (200, 206):
                    each.read_index(response.body)
                    look(each)

            if each.segments is None and each.whole and (index := each.index):
                request = Request(index.url, {"range": range_header(index.byte_range)})
                self._fetcher.fetch(request, WholeResponse(done, keep_bytes=MAX_INDEX_BYTES))

        for each in self.manifest.representations if self.manifest else ():
            look(each)

    def _prepared_s(self, init: Location | None, requested_s: float) -> float:
        """Returns for how long a segment that was asked for at this time had waited for its init segment."""
        if init not in self._inits_s:
            return 0.0
        asked_s, came_s = self._inits_s.pop(init)
        return max(requested_s - asked_s, 0.0) if requested_s - came_s < _PROMPT_S else 0.0

    def _note(self, location: Location, relay: _Relay, requested_s: float) -> None:
        if self.manifest and any(location in each.inits for each in self.manifest.representations):
            self._inits_s[location] = requested_s, self._clock.now()
        before = {"video": 0, "audio": 0}
        for number, period in enumerate(self.manifest.periods if self.manifest else ()):
            for ladder in (each for kind in before for each in period.ladders(kind)):
                for rung, each in enumerate(ladder):
                    index = each.segments.find(location) if each.segments else None
                    if each.segments and index is not None:
                        bitrates_bps = [rung.bandwidth for rung in ladder]
                        if each.kind == "video" and bitrates_bps != self._ladder:
                            self._ladder = bitrates_bps
                            formats = formats_of(ladder), formats_of(period.ladder("audio"))
                            self._log(events.LadderChosen(requested_s, bitrates_bps, *formats))
                        counted = each.segments.number_of(index) if each.is_live else before[each.kind] + index + 1
                        what = each.kind, counted, rung, each.bandwidth, relay.size
                        duration_s, status = (
                            each.segments.timeline.duration_s(index),
                            relay.head.headers.get("cache-status", ""),
                        )
                        event = events.SegmentReceived(self._clock.now(), requested_s, *what, duration_s, None, status)
                        event = event._replace(prepared_s=self._prepared_s(each.init_of(index), requested_s))
                        is_new = (number, each.kind, counted) not in self._seen
                        self._seen.add((number, each.kind, counted))
                        self._arrived(Arrival(event, is_new))
                        return
            for kind in before:
                before[kind] += max((len(each.segments or ()) for each in period.ladder(kind)), default=0)

    def require_video(self, player: str) -> None:
        if not self.saw_video:
            raise InputError(f"{player} ended without fetching a whole video segment")
