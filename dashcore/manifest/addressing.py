"""Reads from an MPD where one representation's segments are, and when they play.

ISO/IEC 23009-1 has three modes of addressing, each with an element of its name:

    SegmentTemplate   The URLs follow a pattern.
    SegmentList       The URLs are listed.
    SegmentBase       There is one file, whose index lists its segments as byte ranges.

Such an element may stand in the representation, in its adaptation set and in its period. The nearest template or list
decides the mode, and each attribute and child comes from the nearest element that has it.
"""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.manifest.document import Element, children, decimal, fault, integer
from dashcore.manifest.model import Representation
from dashcore.manifest.segments import ListedSegments, Location, Template, TemplateSegments, resolve, with_query
from dashcore.manifest.sidx import LOOK_BYTES
from dashcore.manifest.timeline import Entry, Timeline, since_last_step_back
from dashcore.manifest.window import Window

MAX_LISTED = 1_000_000
"""How many segments one MPD may list one by one. This limit is our choice."""
_MODES = ("SegmentTemplate", "SegmentList", "SegmentBase")
_NO_DURATION = "its segments have no duration; give a duration attribute or a SegmentTimeline"


class PeriodTiming(NamedTuple):
    """What a representation's times need from its period."""

    start_s: float
    """In a live stream: the time of day at which the period starts."""
    length: Fraction | None
    """In seconds, if it is known."""
    id: str = ""


class SharedElements:
    """Reads each element of one MPD once, however many representations inherit it."""

    def __init__(self, is_live: bool, is_static: bool) -> None:
        """The MPD with which a live stream ends as a recording is both."""
        self.is_live = is_live
        self._is_static = is_static
        self._children: dict[tuple[Element, str], list[Element]] = {}
        self._timelines: dict[tuple[Element, int, int, Fraction | None], Timeline] = {}
        self.dropped_counts: dict[Element | None, int] = {}
        """By live SegmentTimeline: how many segments were left out, as its clock was set back after them."""
        self._lists: dict[Element, list[Location]] = {}
        self._listed_count = 0

    def children(self, element: Element, name: str) -> list[Element]:
        """Returns an element's children of this name."""
        if (element, name) not in self._children:
            self._children[element, name] = children(element, name)
        return self._children[element, name]

    def timeline(self, element: Element, timescale: int, offset: int, end: Fraction | None) -> Timeline:
        """Reads a SegmentTimeline, for a period that lasts from tick `offset` to tick `end`."""
        key = (element, timescale, offset, end)
        if key in self._timelines:
            return self._timelines[key]
        runs = self.children(element, "S")
        self._count_listed(len(runs))
        entries: Sequence[Entry] = [_timeline_entry(each) for each in runs]
        if not self._is_static:
            entries, self.dropped_counts[element] = since_last_step_back(entries)
        if entries and not offset and self._is_static and end is not None:
            # A title cut from a longer recording often keeps its times, and states no presentationTimeOffset.
            first_start, _, _ = entries[0]
            _, _, last_repeats = entries[-1]
            if first_start and (first_start >= end or last_repeats >= 0):
                end += first_start
        self._timelines[key] = Timeline(entries, timescale, end, live=self.is_live)
        return self._timelines[key]

    def segment_urls(self, element: Element) -> list[Location]:
        """Reads a SegmentList. Its locations are relative, as each representation has its own base."""
        if element not in self._lists:
            urls = self.children(element, "SegmentURL")
            self._lists[element] = [Location(each.get("media", ""), _byte_range(each, "mediaRange")) for each in urls]
        self._count_listed(len(self._lists[element]))
        return self._lists[element]

    def _count_listed(self, count: int) -> None:
        self._listed_count += count
        if self._listed_count > MAX_LISTED:
            raise InputError(f"the manifest lists more than the limit of {MAX_LISTED:,} segments one by one")


class Addressing:
    """The addressing of one representation. `fill_in` gives the representation its `init`, `segments` or `index`."""

    def __init__(
        self, representation: Representation, levels: list[Element], period: PeriodTiming, shared: SharedElements
    ) -> None:
        """`levels` are the elements of the representation, of its adaptation set and of its period, in that order."""
        self._representation = representation
        self._levels = levels
        self._period = period
        self._shared = shared
        self._mode, self._elements = _mode_and_elements(levels, shared)
        self._file_url = representation.file_url

        self._timescale = self._integer("timescale", default=1, least=1)
        self._offset = self._integer("presentationTimeOffset", default=0)
        """The tick at which the period starts."""
        self._first_number = self._integer("startNumber", default=1)
        self._stated_timeline = self._child("SegmentTimeline")
        self._segment_ticks = 0
        """How long every segment lasts; 0 if a timeline says it, or nothing does."""

    def fill_in(self) -> None:
        """Sets the representation's init segment, and its segments or the index that lists them."""
        self._representation.init = self._init_segment()
        if self._stated_timeline is None:
            self._read_segment_duration()

        media = self._template("media") if self._mode == "SegmentTemplate" else None
        if media:
            self._representation.segments = self._template_segments(media)
        elif self._mode == "SegmentList":
            self._representation.segments = self._listed_segments()
        else:
            self._fill_in_single_file()
        if self._shared.is_live:
            self._representation.segments = self._as_window()

    # Inheritance.

    def _element_with(self, attribute: str) -> Element | None:
        for element in self._elements:
            if attribute in element.attrib:
                return element
        return None

    def _integer(self, attribute: str, default: int, least: int = 0) -> int:
        element = self._element_with(attribute)
        return default if element is None else integer(element, attribute, least=least)

    def _child(self, name: str) -> Element | None:
        for element in self._elements:
            found = self._shared.children(element, name)
            if found:
                return found[0]
        return None

    def _template(self, attribute: str) -> Template | None:
        element = self._element_with(attribute)
        if element is None:
            return None
        return Template(
            text=element.get(attribute, ""),
            base=self._representation.base_url,
            representation_id=self._representation.id,
            bandwidth=self._representation.bandwidth,
            query=self._representation.query,
        )

    def _location(self, child_name: str) -> Location | None:
        element = self._child(child_name)
        if element is None:
            return None
        url = resolve(self._representation.base_url, element.get("sourceURL", ""))
        return Location(with_query(url, self._representation.query), _byte_range(element, "range"))

    # When the segments play.

    def _read_segment_duration(self) -> None:
        element = self._element_with("duration")
        if element is None:
            return
        exact = decimal(element, "duration")
        names_hold_ticks = "$Time" in "".join(each.get("media", "") for each in self._elements)
        if exact is not None and exact > 0 and exact.denominator > 1 and not names_hold_ticks:
            # The duration is a fraction. A finer timescale makes it a whole number of ticks.
            self._timescale *= exact.denominator
            self._offset *= exact.denominator
            self._segment_ticks = exact.numerator
        else:
            self._segment_ticks = integer(element, "duration", least=1)

    def _timeline(self, count: int | None) -> Timeline:
        """Returns the timeline of `count` segments, or with None of as many as fill the period."""
        end = None
        if self._period.length is not None:
            end = self._offset + self._period.length * self._timescale
        if self._stated_timeline is not None:
            return self._shared.timeline(self._stated_timeline, self._timescale, self._offset, end)
        if self._segment_ticks:
            repeats = -1 if count is None else count - 1
            run = (self._offset, self._segment_ticks, repeats)
            return Timeline([run], self._timescale, end, live=self._shared.is_live)
        # With no duration there can be only one segment, which fills the period.
        if end is None or (count or 1) > 1:
            raise InputError(_NO_DURATION)
        period_ticks = max(math.ceil(end - self._offset), 1)
        return Timeline([(self._offset, period_ticks, 0)], self._timescale, end)

    # Where the segments are.

    def _init_segment(self) -> Location | None:
        template = self._template("initialization")
        if template:
            # The standard allows no number in an init segment's name, but players put the first there.
            return Location(template.expand(self._first_number, self._offset))
        return self._location("Initialization")

    def _template_segments(self, media: Template) -> TemplateSegments:
        max_count = None
        if self._element_with("endNumber") is not None:
            last_number = self._integer("endNumber", default=0, least=self._first_number)
            max_count = last_number - self._first_number + 1
        if media.slots and not self._segment_ticks and self._stated_timeline is None:
            raise InputError(_NO_DURATION)
        timeline = self._timeline(max_count)
        dropped_count = self._shared.dropped_counts.get(self._stated_timeline, 0)
        count = len(timeline) if max_count is None else min(len(timeline), max(max_count - dropped_count, 0))
        return TemplateSegments(timeline, count, media, self._first_number + dropped_count)

    def _listed_segments(self) -> ListedSegments:
        with_urls = [each for each in self._elements if self._shared.children(each, "SegmentURL")]
        locations = self._shared.segment_urls((with_urls or self._elements)[0])
        timeline = self._timeline(len(locations))
        if dropped_count := self._shared.dropped_counts.get(self._stated_timeline):
            locations = locations[dropped_count:]
        return ListedSegments(timeline, self._representation.base_url, locations, self._representation.query)

    def _fill_in_single_file(self) -> None:
        """Finds the index: at a stated range, in a file of its own, or by searching. Without one, it is one segment."""
        representation = self._representation
        element = self._element_with("indexRange")
        if element is not None:
            byte_range = _byte_range(element, "indexRange")
            representation.index = Location(self._file_url, byte_range)
            if representation.init is None and byte_range and byte_range[0] > 0:
                # What comes before the index is the init segment.
                representation.init = Location(self._file_url, (0, byte_range[0] - 1))
            return

        index = self._location("RepresentationIndex")
        if index and (index.url != self._file_url or index.byte_range):
            representation.index = index
            return

        whole_file = ListedSegments(self._timeline(1), self._file_url, [Location("")])
        if representation.kind in ("video", "audio") and self._may_hold_index():
            representation.whole = whole_file
            representation.index = Location(self._file_url, (0, LOOK_BYTES - 1))
            representation.bare = not self._elements
        else:
            representation.segments = whole_file

    def _may_hold_index(self) -> bool:
        """Tells whether to search the file for a sidx box, which WebM does not have.

        A bare BaseURL is one segment, except in the on-demand profile, whose files always have an index.
        """
        levels = self._levels_up_to_root()
        if any("webm" in each.get("mimeType", "") for each in levels):
            return False
        return bool(self._elements) or any("on-demand" in each.get("profiles", "") for each in levels)

    def _levels_up_to_root(self) -> list[Element]:
        return [*self._levels, *self._levels[-1].iterancestors()]

    # Live streams.

    def _as_window(self) -> Window:
        """Places the listed segments at their time of day."""
        listed = self._representation.segments
        if listed is None:
            raise InputError("a live stream needs a SegmentTemplate or a SegmentList")
        into_period_s = 0.0
        if listed:
            ticks = listed.timeline.start(0) - self._offset
            if self._mode == "SegmentList" and self._first_number:
                # A list with no timeline tells by its first number how far it has slid.
                ticks += (self._first_number - 1) * self._segment_ticks
            into_period_s = ticks / self._timescale
        return Window(
            listed,
            first_s=self._period.start_s + into_period_s,
            early_s=self._availability_offset_s(),
            is_computed=self._is_computed(),
            period_id=self._period.id,
        )

    def _is_computed(self) -> bool:
        """Tells whether the segments go on by a rule, as with a duration or a timeline whose last run is open."""
        if self._mode == "SegmentList":
            return False
        if self._stated_timeline is None:
            return True
        runs = self._shared.children(self._stated_timeline, "S")
        return bool(runs) and _timeline_entry(runs[-1])[2] < 0

    def _availability_offset_s(self) -> float:
        """Returns how long before its end a segment may be asked for. The BaseURLs' offsets add to the template's."""
        elements = []
        nearest = self._element_with("availabilityTimeOffset")
        if nearest is not None:
            elements.append(nearest)
        for level in self._levels_up_to_root():
            elements += children(level, "BaseURL")[:1]
        if any(each.get("availabilityTimeOffset", "").strip().upper() == "INF" for each in elements):
            return math.inf
        return float(sum(decimal(each, "availabilityTimeOffset") or 0 for each in elements))


def _mode_and_elements(levels: list[Element], shared: SharedElements) -> tuple[str, list[Element]]:
    """Returns the mode of addressing, and the elements that count, nearest first. A SegmentBase counts in any mode."""
    found = []
    for level in levels:
        for name in _MODES:
            elements = shared.children(level, name)
            if elements:
                found.append((name, elements[0]))
    mode = next((name for name, _ in found if name != "SegmentBase"), "SegmentBase")
    return mode, [element for name, element in found if name in (mode, "SegmentBase")]


def _timeline_entry(element: Element) -> Entry:
    start = integer(element, "t") if "t" in element.attrib else None
    return start, integer(element, "d", least=1), integer(element, "r", default=0, least=-(2**63))


def _byte_range(element: Element, name: str) -> ByteRange | None:
    text = element.get(name)
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,19})-([0-9]{1,19})\s*", text)
    if not match or int(match[1]) > int(match[2]):
        raise fault(element, f"has {name}={text[:40]!r}; write a byte range like 0-864")
    return int(match[1]), int(match[2])
