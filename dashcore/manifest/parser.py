"""From an MPD's XML to the manifest model."""

import math
import re
from dataclasses import replace
from fractions import Fraction

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.manifest.document import Element, children, decimal, duration, fault, integer, parse_document
from dashcore.manifest.ladders import SWITCHING, kind_of_codec, ladder_numbers
from dashcore.manifest.live import Live, read_live
from dashcore.manifest.model import AdaptationSet, Format, Manifest, Period, Representation
from dashcore.manifest.queries import SCHEME, query_of
from dashcore.manifest.segments import ListedSegments, Location, Template, TemplateSegments, resolve, with_query
from dashcore.manifest.sidx import LOOK_BYTES
from dashcore.manifest.timeline import Entry, Timeline
from dashcore.manifest.window import Window

MAX_REPRESENTATIONS = 10_000
MAX_LISTED = 1_000_000
_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_FORMAT_ATTRIBUTES = "codecs", "width", "height", "frameRate"
# Essential properties that we follow, or that describe colour or channels and do not change how a track is fetched.
_HARMLESS_PROPERTIES = ("urn:mpeg:mpegb:cicp:", "urn:dvb:dash:fontdownload", SCHEME, SWITCHING)


def parse_mpd(data: bytes, url: str, was: Live | None = None) -> Manifest:
    """`was` is that of the same stream's last manifest. A stream that is over may end with a static one."""
    root = parse_document(data)
    live = was and replace(was, update_s=None)
    if root.get("type", "static").strip().lower() == "dynamic":
        live = read_live(root, url)
    periods = children(root, "Period")
    if not periods:
        raise fault(root, "has no Period")
    if sum(1 for _ in root.iter("{*}Representation", "{*}Period")) > MAX_REPRESENTATIONS:
        raise InputError(f"the manifest has more than the limit of {MAX_REPRESENTATIONS:,} representations")
    reader = _Reader(url, query_of(root, url), live)
    base = _base_url(root, resolve(url, ""))
    spans = zip(periods, _period_spans(periods, duration(root, "mediaPresentationDuration")), strict=True)
    # A live stream may announce a period whose start is not yet known.
    known = [(each, start or 0, length) for each, (start, length) in spans if not live or start is not None]
    return Manifest([reader.period(each, base, float(start), length) for each, start, length in known], live)


def _period_spans(periods: list[Element], total: Fraction | None) -> list[tuple[Fraction | None, Fraction | None]]:
    """Each one's start and length."""
    spans: list[tuple[Fraction | None, Fraction | None]] = []
    start: Fraction | None = Fraction(0)
    for position, period in enumerate(periods):
        stated_start, length = duration(period, "start"), duration(period, "duration")
        start = start if stated_start is None else stated_start
        last = position + 1 == len(periods)
        end = total if last else duration(periods[position + 1], "start")
        if start is not None and end is not None:
            if length is None and total and end <= start >= total:
                # Recordings of live streams keep their start times, and give only their own length as the total.
                left = total - (start - (duration(periods[0], "start") or 0))
                length = left if left > 0 else total
            elif length is None or (not last and end - start < length):
                length = max(end - start, Fraction(0))
        spans.append((start, length))
        start = None if start is None or length is None else start + length
    return spans


def _base_url(element: Element, base: str) -> str:
    stated = children(element, "BaseURL")
    return resolve(base, stated[0].text or "") if stated else base


def _byte_range(element: Element, name: str) -> ByteRange | None:
    text = element.get(name)
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,19})-([0-9]{1,19})\s*", text)
    if not match or int(match[1]) > int(match[2]):
        raise fault(element, f"has {name}={text[:40]!r}; write a byte range like 0-864")
    return int(match[1]), int(match[2])


def _early_s(template: Element | None, levels: list[Element]) -> float:
    """The availabilityTimeOffset. Those of the BaseURLs add to the template's."""
    bases = [each for level in [*levels, *levels[-1].iterancestors()] for each in children(level, "BaseURL")[:1]]
    holders = bases if template is None else [template, *bases]
    if any(each.get("availabilityTimeOffset", "").strip().upper() == "INF" for each in holders):
        return math.inf
    return float(sum(decimal(each, "availabilityTimeOffset") or 0 for each in holders))


def _playable(element: Element) -> bool:
    schemes = (each.get("schemeIdUri", "").lower() for each in children(element, "EssentialProperty"))
    return all(scheme.startswith(_HARMLESS_PROPERTIES) for scheme in schemes)


def _kind(element: Element, parent: Element) -> str:
    def stated(name: str) -> str:
        return (element.get(name) or parent.get(name) or "").strip().lower()

    for kind in stated("contentType"), stated("mimeType").partition("/")[0]:
        if kind in ("video", "audio", "text", "image"):
            return kind
    if by_codec := kind_of_codec(stated("codecs")):
        return by_codec
    return "text" if "ttml" in stated("mimeType") else "video" if stated("width") else "other"


def _may_hold_index(levels: list[Element], has_segment_base: bool) -> bool:
    """A bare BaseURL is one segment, except in the on-demand profile, whose files always have an index."""
    elements = [*levels, *levels[-1].iterancestors()]
    on_demand = any("on-demand" in each.get("profiles", "") for each in elements)
    return (has_segment_base or on_demand) and not any("webm" in each.get("mimeType", "") for each in elements)


class _Reader:
    """Reads each element once, however many representations inherit it."""

    def __init__(self, url: str, query: str, live: Live | None) -> None:
        self._url, self._query, self._live = url, query, live
        self._start_s = 0.0
        """In a live stream: the time of day at which the period that is being read starts."""
        self._children: dict[tuple[Element, str], list[Element]] = {}
        self._timelines: dict[tuple[Element, int, int, Fraction | None], Timeline] = {}
        self._lists: dict[Element, list[Location]] = {}
        self._listed = 0

    def _under(self, element: Element, name: str) -> list[Element]:
        if (element, name) not in self._children:
            self._children[element, name] = children(element, name)
        return self._children[element, name]

    def _count_listed(self, count: int) -> None:
        self._listed += count
        if self._listed > MAX_LISTED:
            raise InputError(f"the manifest lists more than the limit of {MAX_LISTED:,} segments one by one")

    def period(self, period: Element, base: str, start_s: float, length: Fraction | None) -> Period:
        self._start_s = self._live.start_s + start_s if self._live else 0.0
        base = _base_url(period, base)
        sets = []
        for element in [period, *children(period, "AdaptationSet")]:
            link = element.get("{http://www.w3.org/1999/xlink}href", "")
            if link and not len(element) and not link.endswith("resolve-to-zero:2013"):
                raise fault(element, "is only a link to another document, which is never fetched; paste it in")
        parents, query = children(period, "AdaptationSet"), query_of(period, self._url, self._query)
        rungs = []
        for parent in parents:
            inherited = _base_url(parent, base), _playable(parent), query_of(parent, self._url, query)
            elements = children(parent, "Representation")
            rungs.append([self._representation([each, parent, period], *inherited, length) for each in elements])
        for parent, representations, number in zip(parents, rungs, ladder_numbers(parents, rungs), strict=True):
            main = any(role.get("value") == "main" for role in children(parent, "Role"))
            sets.append(AdaptationSet(representations, main, number))
        found = Period(None if length is None else float(length), sets, self._start_s)
        if not self._live and (broken := next((each for each in found.played if each.fault), None)):
            raise InputError(broken.fault)
        return found

    def _representation(
        self, levels: list[Element], base: str, playable: bool, query: str, length: Fraction | None
    ) -> Representation:
        element, parent, _ = levels
        found = Representation(
            id=element.get("id", ""),
            kind=_kind(element, parent),
            bandwidth=max(round(decimal(element, "bandwidth") or 0), 0),
            base_url=_base_url(element, base),
            init=None,
            segments=None,
            playable=playable and _playable(element),
            query=query_of(element, self._url, query),
            format=Format(*((element.get(name) or parent.get(name, "")).strip() for name in _FORMAT_ATTRIBUTES)),
        )
        try:
            if found.kind == "video" and not found.bandwidth:
                integer(element, "bandwidth", least=1)
            self._address(found, levels, length)
        except InputError as error:
            found.init = found.index = found.segments = None
            found.fault = f"representation {found.id[:40]!r}: {error}"
        return found

    def _address(self, representation: Representation, levels: list[Element], length: Fraction | None) -> None:
        found = [(name, each) for level in levels for name in _ADDRESSING for each in self._under(level, name)[:1]]
        style = next((name for name, _ in found if name != "SegmentBase"), "SegmentBase")
        chain = [each for name, each in found if name in (style, "SegmentBase")]
        base, query, file = representation.base_url, representation.query, representation.file_url

        def holder(attribute: str) -> Element | None:
            return next((each for each in chain if attribute in each.attrib), None)

        def number(attribute: str, default: int, least: int = 0) -> int:
            element = holder(attribute)
            return default if element is None else integer(element, attribute, least=least)

        def child(name: str) -> Element | None:
            return next((each for element in chain for each in self._under(element, name)), None)

        def location(element: Element | None) -> Location | None:
            if element is None:
                return None
            return Location(
                with_query(resolve(base, element.get("sourceURL", "")), query), _byte_range(element, "range")
            )

        def template(attribute: str) -> Template | None:
            element = holder(attribute)
            if element is None:
                return None
            return Template(element.get(attribute, ""), base, representation.id, representation.bandwidth, query)

        timescale, offset = number("timescale", 1, least=1), number("presentationTimeOffset", 0)
        first_number, stated_timeline = number("startNumber", 1), child("SegmentTimeline")
        # The standard allows no number in an init segment's name, but players put the first there.
        init = template("initialization")
        representation.init = Location(init.expand(first_number, offset)) if init else location(child("Initialization"))
        timed = holder("duration")
        exact = None if timed is None or stated_timeline is not None else decimal(timed, "duration")
        if (
            exact
            and exact > 0
            and exact.denominator > 1
            and "$Time" not in "".join(each.get("media", "") for each in chain)
        ):
            timescale, offset, ticks = timescale * exact.denominator, offset * exact.denominator, exact.numerator
        else:
            ticks = number("duration", 0, least=1) if stated_timeline is None else 0
        end = None if length is None else offset + length * timescale

        def timeline(count: int | None) -> Timeline:
            if stated_timeline is not None:
                return self._timeline(stated_timeline, timescale, offset, end)
            if ticks:
                return Timeline([(offset, ticks, -1 if count is None else count - 1)], timescale, end, bool(self._live))
            if end is None or (count or 1) > 1:
                raise InputError("its segments have no duration; give a duration attribute or a SegmentTimeline")
            return Timeline([(offset, max(math.ceil(end - offset), 1), 0)], timescale, end)

        if style == "SegmentTemplate" and (media := template("media")):
            most = None if holder("endNumber") is None else number("endNumber", 0, first_number) - first_number + 1
            if media.slots and not ticks and stated_timeline is None:
                most = 2
            times = timeline(most)
            representation.segments = TemplateSegments(times, min(len(times), most or len(times)), media, first_number)
        elif style == "SegmentList":
            listed = self._list(next((each for each in chain if self._under(each, "SegmentURL")), chain[0]))
            self._count_listed(len(listed))
            representation.segments = ListedSegments(timeline(len(listed)), base, listed, query)
        elif (indexed := holder("indexRange")) is not None:
            byte_range = _byte_range(indexed, "indexRange")
            representation.index = Location(file, byte_range)
            if representation.init is None and byte_range and byte_range[0]:
                representation.init = Location(file, (0, byte_range[0] - 1))
        elif (index := location(child("RepresentationIndex"))) and (index.url != file or index.byte_range):
            representation.index = index
        elif representation.kind in ("video", "audio") and _may_hold_index(levels, bool(chain)):
            representation.whole = ListedSegments(timeline(1), file, [Location("")])
            representation.index, representation.bare = Location(file, (0, LOOK_BYTES - 1)), not chain
        else:
            representation.segments = ListedSegments(timeline(1), file, [Location("")])
        if self._live:
            # A list with no timeline tells by its first number how far it has slid.
            slid = (first_number - 1) * ticks if style == "SegmentList" and first_number else 0
            self._enliven(
                representation, (slid - offset, timescale), _early_s(holder("availabilityTimeOffset"), levels)
            )

    def _enliven(self, representation: Representation, shift: tuple[int, int], early_s: float) -> None:
        """`shift` is what to add to its timeline's ticks to count from the period's start, and their timescale."""
        if (listed := representation.segments) is None:
            raise InputError("a live stream needs a SegmentTemplate or a SegmentList")
        first_s = (listed.timeline.start(0) + shift[0]) / shift[1] if listed else 0.0
        representation.segments = Window(listed, self._start_s + first_s, early_s=early_s)

    def _timeline(self, element: Element, timescale: int, offset: int, end: Fraction | None) -> Timeline:
        key = (element, timescale, offset, end)
        if key not in self._timelines:
            self._count_listed(len(self._under(element, "S")))
            entries: list[Entry] = [
                (integer(s, "t") if "t" in s.attrib else None, integer(s, "d", least=1), integer(s, "r", 0, -(2**63)))
                for s in self._under(element, "S")
            ]
            # A title cut from a longer recording often keeps its times, and states no presentationTimeOffset.
            first = entries[0][0] if entries and not offset and not self._live else None
            if first and end is not None and (first >= end or entries[-1][2] >= 0):
                end += first
            self._timelines[key] = Timeline(entries, timescale, end, bool(self._live))
        return self._timelines[key]

    def _list(self, element: Element) -> list[Location]:
        if element not in self._lists:
            urls = self._under(element, "SegmentURL")
            self._lists[element] = [Location(each.get("media", ""), _byte_range(each, "mediaRange")) for each in urls]
        return self._lists[element]
