"""Turns an HLS playlist (RFC 8216) into the manifest model.

A multivariant playlist lists variant streams (EXT-X-STREAM-INF), which become the rungs, and renditions (EXT-X-MEDIA),
which are sound, subtitles or other pictures. Each names a media playlist. That is the rung's index, and is read when it
is needed. A media playlist by itself is a title of one rung.

The ladder has the variants with the first one's codec. A variant that repeats another's video, with other sound or on a
backup server, adds no rung. The parts of low-latency HLS are passed over, and no key is fetched, as nothing is decoded.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.entries import Tags
from dashcore.manifest.ladders import codec_family, kind_of_codec
from dashcore.manifest.last_playlist import last_window
from dashcore.manifest.model import AdaptationSet, Format, Manifest, Mirrors, Period, Representation
from dashcore.manifest.pathways import add_mirror, steering_at
from dashcore.manifest.playlist import PlaylistSegments, playlist_of, read_playlist, read_tags
from dashcore.manifest.segments import Location, resolve
from dashcore.manifest.variables import Variables
from dashcore.manifest.window import Restarted, Window

OWN_BANDWIDTH = "X-OWN-BANDWIDTH"
"""Our own attribute: a track's bitrate alone. A variant's BANDWIDTH includes its sound, and a rendition has none."""
_OWN_BANDWIDTH_KEY = OWN_BANDWIDTH.lower().replace("-", "_")
"""That attribute as the m3u8 library names it."""
_KIND_BY_TYPE = {"AUDIO": "audio", "SUBTITLES": "text", "VIDEO": "video"}
_MAX_VARIANTS = 10_000
"""This limit is our choice."""


@dataclass(eq=False)
class Variant(Representation):
    """A rung whose segments a media playlist lists."""

    imports: Variables = ()
    """The variables of the multivariant playlist, which its own playlist may import."""
    index_limit_bytes = MAX_MANIFEST_BYTES
    has_playlist = True

    def read_index(self, data: bytes, url: str = "", beside: Representation | None = None) -> None:
        """Reads the rung's media playlist, a live one again and again. `beside` is a rung whose times it shares."""
        self.take(read_playlist(data, url or self.base_url, self.imports, playlist_of(self.segments)), beside)

    def take(self, listed: PlaylistSegments, beside: Representation | None = None) -> None:
        """Takes its segments from a playlist that has been read."""
        other_rung = None
        if beside and beside is not self and isinstance(beside.segments, Window):
            other_rung = beside.segments
        earlier = self.segments if isinstance(self.segments, Window) else None
        if self.followed_live is False:
            listed.require_all_named()
            self.segments = listed
        elif self.followed_live and listed.ended:
            self.segments = last_window(listed, earlier, other_rung)
        elif earlier is not None:
            self.segments = listed.as_window().after(earlier, other_rung)
        elif self.segments is not None and not listed.ended:
            raise Restarted("the playlist had ended, and is live again")
        elif listed.ended and other_rung is None:
            self.segments = listed
        else:
            self.segments = listed.as_window().beside(other_rung)
        self.init = listed.init_of(listed.past_gaps(0))


class _VariantStream(NamedTuple):
    """A rung, with the attributes of the EXT-X-STREAM-INF tag that listed it."""

    variant: Variant
    attributes: Tags


def parse_hls(data: bytes, url: str) -> Manifest:
    """Reads a multivariant playlist or a media playlist."""
    tags = read_tags(data, url)
    if tags["playlists"]:
        return _multivariant(tags, url)
    listed = PlaylistSegments(tags, url)
    if not listed and not tags.get("targetduration"):
        raise InputError("the playlist lists neither variants nor segments")
    only = _new_variant("0", "video", _bitrate_bps(listed), url, imports=())
    only.base_url = resolve(url, "")
    only.index = Location(only.base_url)
    only.take(listed)
    duration_s = listed.duration_s if listed.ended else None
    return Manifest([Period(duration_s, [AdaptationSet([only])])])


def _bitrate_bps(listed: PlaylistSegments) -> int:
    """Works out a media playlist's bitrate, which it does not state, from its byte ranges. Without those it is 0."""
    with_media = [index for index in range(len(listed)) if not listed.is_gap(index)]
    byte_ranges = [listed[index].byte_range for index in with_media]
    sizes = [last - first + 1 for first, last in filter(None, byte_ranges)]
    if not sizes or len(sizes) < len(byte_ranges):
        return 0
    return round(8 * sum(sizes) / sum(listed.timeline.duration_s(index) for index in with_media))


def _new_variant(uri: str, kind: str, bandwidth: object, playlist_url: str, imports: Variables) -> Variant:
    """Makes a rung whose playlist is yet to be read. A bandwidth that is no plain number becomes 0."""
    digits = str(bandwidth)
    url = resolve(playlist_url, uri)
    return Variant(
        id=uri,
        kind=kind,
        bandwidth=int(digits) if digits.isdecimal() and len(digits) < 16 else 0,
        base_url=url,
        init=None,
        segments=None,
        index=Location(url),
        imports=imports,
    )


def _multivariant(tags: Tags, url: str) -> Manifest:
    if len(tags["playlists"]) + len(tags["media"]) > _MAX_VARIANTS:
        raise InputError(f"the playlist has more than the limit of {_MAX_VARIANTS:,} variants")
    streams = [_variant_stream(entry, url, tags["variables"]) for entry in tags["playlists"]]
    period = Period(duration_s=None, sets=_multivariant_sets(streams, tags, url))
    steering = tags.get("content_steering") or {}
    default_pathways = [steering["pathway_id"]] if steering.get("pathway_id") else []
    return Manifest(
        [period],
        mirrors=_backups(streams, has_steering=bool(steering)),
        steering=steering_at(url, steering.get("server_uri") or "", default_pathways),
    )


def _backups(streams: list[_VariantStream], has_steering: bool) -> Mirrors:
    """Returns the playlists that can stand in for each rung's, and for that of its sound.

    A backup is a variant with the same bandwidth, codecs and picture (RFC 8216, section 6.2.3).
    """
    has_ids = has_steering or any(each.attributes.get("pathway_id") for each in streams)
    alike: defaultdict[tuple[int, Format, str], list[_VariantStream]] = defaultdict(list)
    for each in streams:
        if each.variant.kind == "video":
            alike[each.variant.bandwidth, each.variant.format, _audio_codec(each.attributes)].append(each)
    mirrors: Mirrors = {}
    for group in alike.values():
        rung = next((each.variant for each in group if each.variant.playable), None)
        if rung is None:
            continue
        for variant, attributes in group:
            # A variant that states no pathway is on the one called ".".
            name = attributes.get("pathway_id") or ("." if has_ids else "")
            add_mirror(mirrors.setdefault(rung.base_url, {}), name, variant.base_url)
            # The same picture with other sound is a choice of sound, and no backup.
            is_backup = has_ids or variant is rung or variant.base_url != rung.base_url
            if rung.sound and variant.sound and is_backup:
                add_mirror(mirrors.setdefault(rung.sound.base_url, {}), name, variant.sound.base_url)
    return {url: by_pathway for url, by_pathway in mirrors.items() if has_ids or len(by_pathway) > 1}


def _multivariant_sets(streams: list[_VariantStream], tags: Tags, url: str) -> list[AdaptationSet]:
    """Returns the sets of the video streams, then those of the renditions, then one of the streams of sound alone."""
    video_streams = [each for each in streams if each.variant.kind == "video"]
    audio_streams = {each.variant.base_url: each.variant for each in streams if each.variant.kind == "audio"}

    first_group = (video_streams or streams)[0].attributes.get("audio")
    sets = _video_sets(video_streams, first_group)
    default_by_group = _default_audio(tags["media"])
    codec_by_group = {each.attributes.get("audio"): _audio_codec(each.attributes) for each in reversed(video_streams)}
    # Where all the sound is inside the picture's segments, no other is fetched.
    has_separate_sound = any(default_by_group.get(each.attributes.get("audio"), {}).get("uri") for each in streams)

    sound_by_url: dict[str, Variant] = {}
    for entry in tags["media"]:
        if not entry.get("uri") or entry.get("type") not in _KIND_BY_TYPE:
            continue
        kind = _KIND_BY_TYPE[entry["type"]]
        rendition = _new_variant(entry["uri"], kind, entry.get(_OWN_BANDWIDTH_KEY), url, tags["variables"])
        if rendition.kind == "audio":
            rendition.format = Format(codecs=codec_by_group.get(entry.get("group_id"), ""))
            # If it is listed as a stream too, that entry is taken, as it states a bitrate.
            rendition = audio_streams.pop(rendition.base_url, rendition)
            # Groups that name one playlist have one sound.
            sound_by_url.setdefault(rendition.base_url, rendition)
        rendition.playable = rendition.kind == "audio" and has_separate_sound
        is_main = entry is default_by_group.get(first_group)
        # Each is a ladder by itself, so it gets a number that no other has.
        sets.append(AdaptationSet([rendition], main=is_main, ladder_number=len(sets) + _MAX_VARIANTS))

    for variant, attributes in video_streams:
        sound_uri = default_by_group.get(attributes.get("audio"), {}).get("uri")
        if sound_uri:
            variant.sound = sound_by_url[resolve(url, sound_uri)]

    if audio_streams:
        for each in audio_streams.values():
            each.playable = not video_streams
        # No other set has a negative number, so these make a ladder of their own.
        sets.append(AdaptationSet(list(audio_streams.values()), ladder_number=-1))
    return sets


def _variant_stream(entry: Tags, url: str, imports: Variables) -> _VariantStream:
    attributes = entry["stream_info"]
    codecs = [each.strip() for each in (attributes.get("codecs") or "").split(",") if each.strip()]
    resolution = attributes.get("resolution") or ""
    is_audio_only = not resolution and {kind_of_codec(each) for each in codecs} == {"audio"}
    bandwidth = attributes.get(_OWN_BANDWIDTH_KEY, attributes.get("bandwidth"))
    variant = _new_variant(entry["uri"], "audio" if is_audio_only else "video", bandwidth, url, imports)
    if not variant.bandwidth:
        raise InputError(f"the variant {entry['uri'][:80]!r} has no BANDWIDTH above zero")

    if not is_audio_only:
        codecs = [each for each in codecs if kind_of_codec(each) != "audio"]
    width, _, height = resolution.strip('"').lower().partition("x")
    frame_rate = f"{attributes['frame_rate']:g}" if attributes.get("frame_rate") else ""
    variant.format = Format(codecs=",".join(codecs), width=width, height=height, frame_rate=frame_rate)
    return _VariantStream(variant, attributes)


def _default_audio(renditions: list[Tags]) -> dict[str | None, Tags]:
    """Returns by audio group its default rendition, or else its first."""
    members = [each for each in renditions if each.get("type") == "AUDIO" and each.get("group_id")]
    by_group: dict[str | None, Tags] = {}
    for each in sorted(members, key=lambda member: member.get("default") != "YES"):
        by_group.setdefault(each["group_id"], each)
    return by_group


def _audio_codec(stream: Tags) -> str:
    for codec in (stream.get("codecs") or "").split(","):
        if kind_of_codec(codec) == "audio":
            return str(codec.strip())
    return ""


def _video_sets(streams: list[_VariantStream], audio_group: str | None) -> list[AdaptationSet]:
    """Returns a set for each stream, numbered so that each family of codecs makes one ladder.

    A picture that is listed again, with other sound or as a spare, is no further rung. Of such twins, the one with
    `audio_group` is kept. A stream that states no codec joins the first ladder.
    """
    number_by_family: dict[str, int] = {}
    ladder_numbers: dict[Variant, int] = {}
    seen_urls: set[str] = set()
    seen_rungs: set[tuple[int, int]] = set()
    for variant, _ in sorted(streams, key=lambda stream: stream.attributes.get("audio") != audio_group):
        family = codec_family(variant.format.codecs) or next(iter(number_by_family), "")
        if family not in number_by_family:
            number_by_family[family] = number_by_family.get("", len(number_by_family))
        ladder_numbers[variant] = number_by_family[family]
        rung = (ladder_numbers[variant], variant.bandwidth)
        variant.playable = variant.base_url not in seen_urls and rung not in seen_rungs
        if variant.playable:
            seen_urls.add(variant.base_url)
            seen_rungs.add(rung)
    return [AdaptationSet([variant], ladder_number=ladder_numbers[variant]) for variant, _ in streams]
