"""From HLS playlists to the manifest model. A rung's media playlist is its index, and is read when it is needed."""

from dataclasses import dataclass

from dashcore.errors import InputError
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.ladders import codec_family, kind_of_codec
from dashcore.manifest.model import AdaptationSet, Format, Manifest, Period, Representation
from dashcore.manifest.playlist import PlaylistSegments, Tags, read_playlist, read_tags
from dashcore.manifest.segments import Location, resolve
from dashcore.manifest.window import Restarted, Window

OWN_BANDWIDTH = "X-OWN-BANDWIDTH"
"""Our own attribute: a track's bitrate alone. A variant's BANDWIDTH includes its sound, and a rendition has none."""
_OWN = OWN_BANDWIDTH.lower().replace("-", "_")
_KINDS = {"AUDIO": "audio", "SUBTITLES": "text", "VIDEO": "video"}
_MAX_VARIANTS = 10_000


@dataclass(eq=False)
class Variant(Representation):
    """A rung whose segments a media playlist lists."""

    index_limit_bytes = MAX_MANIFEST_BYTES
    has_playlist = True

    def read_index(self, data: bytes, url: str = "", beside: Representation | None = None) -> None:
        """A live playlist is read again and again. `beside` is a rung whose times it is to share."""
        self.take(read_playlist(data, url or self.base_url), beside)

    def take(self, listed: PlaylistSegments, beside: Representation | None = None) -> None:
        other = beside.segments if beside and beside is not self and isinstance(beside.segments, Window) else None
        if isinstance(self.segments, Window):
            self.segments = listed.as_window().after(self.segments, other)
        elif self.segments is not None and not listed.ended:
            raise Restarted("the playlist had ended, and is live again")
        else:
            self.segments = listed if listed.ended and other is None else listed.as_window().beside(other)
        self.init = listed.init_of(0)


def _variant(name: str, kind: str, bandwidth: object, url: str) -> Variant:
    rate = int(str(bandwidth)) if str(bandwidth).isdecimal() and len(str(bandwidth)) < 16 else 0
    address = resolve(url, name)
    return Variant(name, kind, rate, address, None, None, Location(address))


def _stream(entry: Tags, url: str) -> Variant:
    told = entry["stream_info"]
    codecs = [each.strip() for each in (told.get("codecs") or "").split(",") if each.strip()]
    sound_alone = bool(codecs) and not told.get("resolution") and {kind_of_codec(each) for each in codecs} == {"audio"}
    found = _variant(entry["uri"], "audio" if sound_alone else "video", told.get(_OWN, told.get("bandwidth")), url)
    if not found.bandwidth:
        raise InputError(f"the variant {entry['uri'][:80]!r} has no BANDWIDTH above zero")
    width, _, height = (told.get("resolution") or "").strip('"').lower().partition("x")
    own = [each for each in codecs if sound_alone or kind_of_codec(each) != "audio"]
    found.format = Format(",".join(own), width, height, f"{told['frame_rate']:g}" if told.get("frame_rate") else "")
    return found


def _video_sets(streams: list[tuple[Variant, Tags]], group: str | None) -> list[AdaptationSet]:
    """One ladder for each codec. A picture that is listed again, with other sound or as a spare, is no further rung."""
    families: dict[str, int] = {}
    seen: set[object] = set()
    numbers = {}
    for each, _ in sorted(streams, key=lambda pair: pair[1].get("audio") != group):
        family = codec_family(each.format.codecs) or next(iter(families), "")
        numbers[each] = families.setdefault(family, families.get("", len(families)))
        marks = {each.base_url, (numbers[each], each.bandwidth)}
        each.playable = seen.isdisjoint(marks)
        seen |= marks if each.playable else set()
    return [AdaptationSet([each], ladder_number=numbers[each]) for each, _ in streams]


def _multivariant(tags: Tags, url: str) -> list[AdaptationSet]:
    if len(tags["playlists"]) + len(tags["media"]) > _MAX_VARIANTS:
        raise InputError(f"the playlist has more than the limit of {_MAX_VARIANTS:,} variants")
    streams = [(_stream(each, url), each["stream_info"]) for each in tags["playlists"]]
    pictures = [pair for pair in streams if pair[0].kind == "video"]
    first = (pictures or streams)[0][1]
    sets, group = _video_sets(pictures, first.get("audio")), first.get("audio")
    sounds = {each.base_url: each for each, _ in streams if each.kind == "audio"}
    members = [
        each for each in tags["media"] if each.get("type") == "AUDIO" and group and each.get("group_id") == group
    ]
    chosen: Tags = next((each for each in members if each.get("default") == "YES"), members[0] if members else {})
    for each in tags["media"]:
        if each.get("uri") and each.get("type") in _KINDS:
            found = _variant(each["uri"], _KINDS[each["type"]], each.get(_OWN), url)
            if found.kind == "audio":
                codec = next(
                    (name for name in (first.get("codecs") or "").split(",") if kind_of_codec(name) == "audio"), ""
                )
                found.format = Format(codec.strip() if each.get("group_id") == group else "")
                found = sounds.pop(found.base_url, found)
            # Where the chosen sound is inside the picture's segments, no other is fetched.
            found.playable = found.kind == "audio" and bool(chosen.get("uri"))
            sets.append(AdaptationSet([found], each is chosen, len(sets) + _MAX_VARIANTS))
    for each in sounds.values():
        each.playable = not pictures
    return [*sets, AdaptationSet(list(sounds.values()), ladder_number=-1)] if sounds else sets


def parse_hls(data: bytes, url: str) -> Manifest:
    tags = read_tags(data)
    if tags["playlists"]:
        return Manifest([Period(None, _multivariant(tags, url))])
    listed = PlaylistSegments(tags, url)
    if not listed and not tags.get("targetduration"):
        raise InputError("the playlist lists neither variants nor segments")
    only = _variant("0", "video", _bitrate_bps(listed), url)
    only.base_url = resolve(url, "")
    only.index = Location(only.base_url)
    only.take(listed)
    return Manifest([Period(listed.duration_s if listed.ended else None, [AdaptationSet([only])])])


def _bitrate_bps(listed: PlaylistSegments) -> int:
    """A media playlist states none. It follows from byte ranges, and is otherwise 0."""
    parts = [listed[index].byte_range for index in range(len(listed))]
    sizes = [part[1] - part[0] + 1 for part in parts if part]
    return round(8 * sum(sizes) / listed.duration_s) if sizes and len(sizes) == len(parts) else 0
