"""From an MPD's XML to the manifest model."""

import math
import re
from fractions import Fraction

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.manifest.document import Element, children, duration, fault, integer, parse_document
from dashcore.manifest.model import AdaptationSet, Manifest, Period, Representation
from dashcore.manifest.segments import ListedSegments, Location, Template, TemplateSegments, resolve
from dashcore.manifest.timeline import Entry, Timeline
from dashcore.text import naming

MAX_REPRESENTATIONS = 10_000
MAX_LISTED = 1_000_000
_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_KINDS_BY_CODEC = {
    "text": ("stpp", "wvtt"),
    "video": ("avc", "hev", "hvc", "vp8", "vp9", "vp09", "av01", "dvh"),
    "audio": ("mp4a", "ac-", "ec-3", "opus", "vorbis", "flac", "dts"),
}
# Essential properties that describe colour or channels, and so do not change how a track is fetched.
_HARMLESS_PROPERTIES = ("urn:mpeg:mpegb:cicp:", "urn:dvb:dash:fontdownload")


class LiveManifest(InputError):
    pass


def parse_manifest(data: bytes, url: str) -> Manifest:
    root = parse_document(data)
    if root.get("type", "static").strip().lower() == "dynamic":
        raise LiveManifest('this is a live manifest (type="dynamic"); only video on demand is supported')
    periods = children(root, "Period")
    if not periods:
        raise fault(root, "has no Period")
    if sum(1 for _ in root.iter("{*}Representation", "{*}Period")) > MAX_REPRESENTATIONS:
        raise InputError(f"the manifest has more than the limit of {MAX_REPRESENTATIONS:,} representations")
    reader = _Reader()
    base = _base_url(root, resolve(url, ""))
    lengths = _period_lengths(periods, duration(root, "mediaPresentationDuration"))
    return Manifest([reader.period(each, base, length) for each, length in zip(periods, lengths, strict=True)])


def _period_lengths(periods: list[Element], total: Fraction | None) -> list[Fraction | None]:
    lengths: list[Fraction | None] = []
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
        lengths.append(length)
        start = None if start is None or length is None else start + length
    return lengths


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


def _playable(element: Element) -> bool:
    schemes = (each.get("schemeIdUri", "").lower() for each in children(element, "EssentialProperty"))
    return all(scheme.startswith(_HARMLESS_PROPERTIES) for scheme in schemes)


def _kind(element: Element, parent: Element) -> str:
    def stated(name: str) -> str:
        return (element.get(name) or parent.get(name) or "").strip().lower()

    for kind in stated("contentType"), stated("mimeType").partition("/")[0]:
        if kind in ("video", "audio", "text", "image"):
            return kind
    for kind, codecs in _KINDS_BY_CODEC.items():
        if stated("codecs").startswith(codecs):
            return kind
    return "text" if "ttml" in stated("mimeType") else "video" if stated("width") else "other"


class _Reader:
    """Reads each element once, however many representations inherit it."""

    def __init__(self) -> None:
        self._children: dict[tuple[Element, str], list[Element]] = {}
        self._timelines: dict[tuple[Element, int, Fraction | None], Timeline] = {}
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

    def period(self, period: Element, base: str, length: Fraction | None) -> Period:
        base = _base_url(period, base)
        sets = []
        for element in [period, *children(period, "AdaptationSet")]:
            link = element.get("{http://www.w3.org/1999/xlink}href", "")
            if link and not len(element) and not link.endswith("resolve-to-zero:2013"):
                raise fault(element, "is only a link to another document, which is never fetched; paste it in")
        for parent in children(period, "AdaptationSet"):
            set_base, playable = _base_url(parent, base), _playable(parent)
            representations = []
            for element in children(parent, "Representation"):
                representation = Representation(
                    id=element.get("id", ""),
                    kind=_kind(element, parent),
                    bandwidth=integer(element, "bandwidth"),
                    base_url=_base_url(element, set_base),
                    init=None,
                    segments=None,
                    playable=playable and _playable(element),
                )
                if representation.kind == "video" and not representation.bandwidth:
                    raise fault(element, "has a bandwidth of 0")
                with naming(f"representation {representation.id[:40]!r}"):
                    self._address(representation, [element, parent, period], length)
                representations.append(representation)
            main = any(role.get("value") == "main" for role in children(parent, "Role"))
            sets.append(AdaptationSet(representations, main))
        return Period(None if length is None else float(length), sets)

    def _address(self, representation: Representation, levels: list[Element], length: Fraction | None) -> None:
        found = [(name, each) for level in levels for name in _ADDRESSING for each in self._under(level, name)[:1]]
        style = next((name for name, _ in found if name != "SegmentBase"), "SegmentBase")
        chain = [each for name, each in found if name in (style, "SegmentBase")]
        base = representation.base_url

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
            return Location(resolve(base, element.get("sourceURL", "")), _byte_range(element, "range"))

        def template(attribute: str) -> Template | None:
            element = holder(attribute)
            if element is None:
                return None
            return Template(element.get(attribute, ""), base, representation.id, representation.bandwidth)

        init = template("initialization")
        if init and init.slots:
            raise InputError("an initialization template cannot hold $Number$ or $Time$")
        representation.init = Location(init.prefix) if init else location(child("Initialization"))
        timescale, offset = number("timescale", 1, least=1), number("presentationTimeOffset", 0)
        end = None if length is None else offset + length * timescale
        ticks, first_number = number("duration", 0, least=1), number("startNumber", 1)
        stated_timeline = child("SegmentTimeline")

        def timeline(count: int | None) -> Timeline:
            if stated_timeline is not None:
                return self._timeline(stated_timeline, timescale, end)
            if ticks:
                return Timeline([(offset, ticks, -1 if count is None else count - 1)], timescale, end)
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
            representation.segments = ListedSegments(timeline(len(listed)), base, listed)
        elif (indexed := holder("indexRange")) is not None:
            byte_range = _byte_range(indexed, "indexRange")
            representation.index = Location(base, byte_range)
            if representation.init is None and byte_range and byte_range[0]:
                representation.init = Location(base, (0, byte_range[0] - 1))
        elif (index := location(child("RepresentationIndex"))) and index.url == base and index.byte_range:
            representation.index = index
        else:
            representation.segments = ListedSegments(timeline(1), base, [Location("")])

    def _timeline(self, element: Element, timescale: int, end: Fraction | None) -> Timeline:
        key = (element, timescale, end)
        if key not in self._timelines:
            self._count_listed(len(self._under(element, "S")))
            entries: list[Entry] = [
                (integer(s, "t") if "t" in s.attrib else None, integer(s, "d", least=1), integer(s, "r", 0, -(2**63)))
                for s in self._under(element, "S")
            ]
            self._timelines[key] = Timeline(entries, timescale, end)
        return self._timelines[key]

    def _list(self, element: Element) -> list[Location]:
        if element not in self._lists:
            urls = self._under(element, "SegmentURL")
            self._lists[element] = [Location(each.get("media", ""), _byte_range(each, "mediaRange")) for each in urls]
        return self._lists[element]
