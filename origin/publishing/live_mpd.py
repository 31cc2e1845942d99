"""Writes the dynamic MPD of a title's tracks, as it is at one moment."""

from collections.abc import Sequence
from itertools import groupby
from xml.sax.saxutils import quoteattr

from dashcore.http.dates import iso_date
from dashcore.manifest import Representation, Segments
from dashcore.manifest.live import CLOCK_SCHEME
from origin.publishing.settings import Publishing

_FORMAT = "codecs", "width", "height", "frameRate"
_UPDATE_SEGMENTS, _MIN_UPDATE_S = 2, 2.0
_TARGET_CHUNKS, _MIN_TARGET_S, _TARGET_SEGMENTS = 4, 1.0, 3


def _addressing(segments: Segments, listed: range | None) -> tuple[str, str]:
    """The template's attributes, and what is inside it."""
    timeline = segments.timeline
    common = f'timescale="{timeline.timescale}" presentationTimeOffset="{timeline.start(0)}"'
    if listed is None:
        return f'{common} duration="{timeline.ticks(0)}" startNumber="1"', ""
    entries = []
    for (ticks, _), run in groupby(
        listed, lambda at: (timeline.ticks(at), timeline.start(at) - at * timeline.ticks(at))
    ):
        first, *rest = run
        entries.append(f'<S t="{timeline.start(first)}" d="{ticks}" r="{len(rest)}"/>')
    return f'{common} startNumber="{listed.start + 1}"', f"<SegmentTimeline>{''.join(entries)}</SegmentTimeline>"


class LiveMpd:
    """One stream's."""

    def __init__(
        self, tracks: Sequence[Representation], how: Publishing, segment_s: float, duration_s: float, kept_s: float
    ) -> None:
        self._tracks, self._how = tracks, how
        self._segment_s, self._duration_s, self._kept_s = segment_s, duration_s, kept_s
        self._update_s = max(_UPDATE_SEGMENTS * segment_s, _MIN_UPDATE_S)
        self._lists = how.timeline or not all(each.segments and each.segments.timeline.is_even for each in tracks)

    def _representation(self, number: int, age_s: float) -> str:
        each, chunk_s = self._tracks[number], self._how.chunk_s
        assert each.segments
        first, last = map(each.segments.timeline.index_at_s, (age_s - self._kept_s, age_s + 2 * self._update_s))
        listed = range(first, min(last + 1, len(each.segments))) if self._lists else None
        attributes, inner = _addressing(each.segments, listed)
        if chunk_s:
            attributes += f' availabilityTimeOffset="{self._segment_s - chunk_s:.6f}" availabilityTimeComplete="false"'
        told = "".join(f" {name}={quoteattr(value)}" for name, value in zip(_FORMAT, each.format, strict=True) if value)
        return (
            f'   <Representation id="{number}" bandwidth="{each.bandwidth}"{told}>\n'
            f'    <SegmentTemplate {attributes} initialization="track{number}/init.mp4"'
            f' media="track{number}/$Number$.m4s">{inner}</SegmentTemplate>\n   </Representation>\n'
        )

    def at(self, start_s: float, age_s: float, time_url: str) -> bytes:
        """It says when the stream ends only shortly before, and from then on it does not change."""
        ending, chunk_s = age_s + 2 * self._update_s >= self._duration_s, self._how.chunk_s
        name, span_s = (
            ("mediaPresentationDuration", self._duration_s) if ending else ("minimumUpdatePeriod", self._update_s)
        )
        target_s = max(_TARGET_CHUNKS * chunk_s, _MIN_TARGET_S) if chunk_s else _TARGET_SEGMENTS * self._segment_s
        service = f' <ServiceDescription id="0"><Latency target="{round(1000 * target_s)}"/></ServiceDescription>\n'
        sets = ""
        for kind, numbers in groupby(range(len(self._tracks)), lambda number: self._tracks[number].kind):
            sets += f'  <AdaptationSet contentType="{kind}" mimeType="{kind}/mp4" segmentAlignment="true">\n'
            sets += "".join(self._representation(number, age_s) for number in numbers) + "  </AdaptationSet>\n"
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="dynamic"'
            f' availabilityStartTime="{iso_date(start_s)}" publishTime="{iso_date(start_s + int(age_s))}"'
            f' {name}="PT{span_s:.6f}S" timeShiftBufferDepth="PT{self._kept_s:.3f}S"'
            f' minBufferTime="PT{chunk_s or self._segment_s:.3f}S" suggestedPresentationDelay="PT{target_s:.3f}S">\n'
            f'{service * bool(chunk_s)} <Period id="0" start="PT0S">\n{sets} </Period>\n'
            f' <UTCTiming schemeIdUri="{CLOCK_SCHEME}http-iso:2014" value={quoteattr(time_url)}/>\n</MPD>\n'
        ).encode()
