"""Writes the dynamic MPD of a title's tracks, as it is at one moment."""

from collections.abc import Sequence
from itertools import groupby
from xml.sax.saxutils import quoteattr

from dashcore.http.dates import iso_date
from dashcore.manifest import Representation, Segments
from dashcore.manifest.live import CLOCK_SCHEME
from origin.publishing.settings import Publishing

_FORMAT_ATTRIBUTES = ("codecs", "width", "height", "frameRate")
"""The MPD's names for the fields of a representation's `format`."""

# How often the MPD is to be reloaded. These are our own choices.
_UPDATE_SEGMENTS = 2
_MIN_UPDATE_S = 2.0

# The latency that the MPD suggests, with chunks and without. These are our own choices too.
_TARGET_CHUNKS = 4
_MIN_TARGET_S = 1.0
_TARGET_SEGMENTS = 3


def _segment_timeline(segments: Segments, indexes: range) -> str:
    """Returns a SegmentTimeline, with one S element for each run of equally long segments that has no gap."""
    timeline = segments.timeline

    def run_key(index: int) -> tuple[int, int]:
        # The second number stays the same for as long as each segment starts where the last one ended.
        return timeline.ticks(index), timeline.start(index) - index * timeline.ticks(index)

    elements = ""
    for (ticks, _), run in groupby(indexes, run_key):
        first, *repeats = run
        elements += f'<S t="{timeline.start(first)}" d="{ticks}" r="{len(repeats)}"/>'
    return f"<SegmentTimeline>{elements}</SegmentTimeline>"


class LiveMpd:
    """Writes the MPD of one live stream."""

    def __init__(
        self,
        tracks: Sequence[Representation],
        publishing: Publishing,
        segment_s: float,
        duration_s: float,
        kept_s: float,
    ) -> None:
        self._tracks = tracks
        self._chunk_s = publishing.chunk_s
        self._segment_s = segment_s
        self._duration_s = duration_s
        self._kept_s = kept_s
        self._update_s = max(_UPDATE_SEGMENTS * segment_s, _MIN_UPDATE_S)
        are_even = all(track.segments and track.segments.timeline.is_even for track in tracks)
        self._has_timelines = publishing.timeline or not are_even

    def at(self, began_s: float, age_s: float, time_url: str) -> bytes:
        """Returns the MPD of a stream that began at this time of day, and of which `age_s` has been recorded."""
        # It says when the stream ends only shortly before, and from then on it does not change.
        if age_s + 2 * self._update_s >= self._duration_s:
            end_or_update = f'mediaPresentationDuration="PT{self._duration_s:.6f}S"'
        else:
            end_or_update = f'minimumUpdatePeriod="PT{self._update_s:.6f}S"'
        if self._chunk_s:
            target_s = max(_TARGET_CHUNKS * self._chunk_s, _MIN_TARGET_S)
            service = f' <ServiceDescription id="0"><Latency target="{round(1000 * target_s)}"/></ServiceDescription>\n'
        else:
            target_s = _TARGET_SEGMENTS * self._segment_s
            service = ""
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="dynamic"'
            f' availabilityStartTime="{iso_date(began_s)}" publishTime="{iso_date(began_s + int(age_s))}"'
            f' {end_or_update} timeShiftBufferDepth="PT{self._kept_s:.3f}S"'
            f' minBufferTime="PT{self._chunk_s or self._segment_s:.3f}S"'
            f' suggestedPresentationDelay="PT{target_s:.3f}S">\n'
            f"{service}"
            ' <Period id="0" start="PT0S">\n'
            f"{self._adaptation_sets(age_s)}"
            " </Period>\n"
            f' <UTCTiming schemeIdUri="{CLOCK_SCHEME}http-iso:2014" value={quoteattr(time_url)}/>\n'
            "</MPD>\n"
        ).encode()

    def _adaptation_sets(self, age_s: float) -> str:
        text = ""
        for kind, numbers in groupby(range(len(self._tracks)), lambda number: self._tracks[number].kind):
            text += f'  <AdaptationSet contentType="{kind}" mimeType="{kind}/mp4" segmentAlignment="true">\n'
            for number in numbers:
                text += self._representation(number, age_s)
            text += "  </AdaptationSet>\n"
        return text

    def _representation(self, number: int, age_s: float) -> str:
        track = self._tracks[number]
        assert track.segments
        attributes = f'id="{number}" bandwidth="{track.bandwidth}"'
        for name, value in zip(_FORMAT_ATTRIBUTES, track.format, strict=True):
            if value:
                attributes += f" {name}={quoteattr(value)}"
        template = self._segment_template(number, track.segments, age_s)
        return f"   <Representation {attributes}>\n    {template}\n   </Representation>\n"

    def _segment_template(self, number: int, segments: Segments, age_s: float) -> str:
        timeline = segments.timeline
        attributes = f'timescale="{timeline.timescale}" presentationTimeOffset="{timeline.start(0)}"'
        if self._has_timelines:
            # It lists two update periods ahead, so that a player knows each segment before that is due.
            first = timeline.index_at_s(age_s - self._kept_s)
            last = timeline.index_at_s(age_s + 2 * self._update_s)
            attributes += f' startNumber="{first + 1}"'
            content = _segment_timeline(segments, range(first, min(last + 1, len(segments))))
        else:
            attributes += f' duration="{timeline.ticks(0)}" startNumber="1"'
            content = ""
        if self._chunk_s:
            early_s = self._segment_s - self._chunk_s
            attributes += f' availabilityTimeOffset="{early_s:.6f}" availabilityTimeComplete="false"'
        attributes += f' initialization="track{number}/init.mp4" media="track{number}/$Number$.m4s"'
        return f"<SegmentTemplate {attributes}>{content}</SegmentTemplate>"
