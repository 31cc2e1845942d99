"""Turns an HLS playlist (RFC 8216) into the manifest model.

A multivariant playlist lists variant streams (EXT-X-STREAM-INF), which become the rungs, and renditions (EXT-X-MEDIA),
which are sound, subtitles or other pictures. Each names a media playlist. That is the rung's index, and is read when it
is needed. A media playlist by itself is a title of one rung.
"""

from dataclasses import dataclass
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.ladders import codec_family, kind_of_codec
from dashcore.manifest.model import AdaptationSet, Format, Manifest, Period, Representation
from dashcore.manifest.playlist import PlaylistSegments, Tags, read_playlist, read_tags
from dashcore.manifest.segments import Location, resolve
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

    index_limit_bytes = MAX_MANIFEST_BYTES
    has_playlist = True

    def read_index(self, data: bytes, url: str = "", beside: Representation | None = None) -> None:
        """Reads the rung's media playlist, a live one again and again. `beside` is a rung whose times it shares."""
        self.take(read_playlist(data, url or self.base_url), beside)

    def take(self, listed: PlaylistSegments, beside: Representation | None = None) -> None:
        """Takes its segments from a playlist that has been read."""
        other_rung = None
        if beside and beside is not self and isinstance(beside.segments, Window):
            other_rung = beside.segments
        if isinstance(self.segments, Window):
            self.segments = listed.as_window().after(self.segments, other_rung)
        elif self.segments is not None and not listed.ended:
            raise Restarted("the playlist had ended, and is live again")
        elif listed.ended and other_rung is None:
            self.segments = listed
        else:
            self.segments = listed.as_window().beside(other_rung)
        self.init = listed.init_of(0)


class _VariantStream(NamedTuple):
    """A rung, with the attributes of the EXT-X-STREAM-INF tag that listed it."""

    variant: Variant
    attributes: Tags


def parse_hls(data: bytes, url: str) -> Manifest:
    """Reads a multivariant playlist or a media playlist."""
    tags = read_tags(data)
    if tags["playlists"]:
        return Manifest([Period(duration_s=None, sets=_multivariant_sets(tags, url))])
    listed = PlaylistSegments(tags, url)
    if not listed and not tags.get("targetduration"):
        raise InputError("the playlist lists neither variants nor segments")
    only = _new_variant("0", "video", _bitrate_bps(listed), url)
    only.base_url = resolve(url, "")
    only.index = Location(only.base_url)
    only.take(listed)
    duration_s = listed.duration_s if listed.ended else None
    return Manifest([Period(duration_s, [AdaptationSet([only])])])


def _bitrate_bps(listed: PlaylistSegments) -> int:
    """Works out a media playlist's bitrate, which it does not state, from its byte ranges. Without those it is 0."""
    byte_ranges = [listed[index].byte_range for index in range(len(listed))]
    sizes = [last - first + 1 for first, last in filter(None, byte_ranges)]
    if not sizes or len(sizes) < len(byte_ranges):
        return 0
    return round(8 * sum(sizes) / listed.duration_s)


def _new_variant(uri: str, kind: str, bandwidth: object, playlist_url: str) -> Variant:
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
    )


def _multivariant_sets(tags: Tags, url: str) -> list[AdaptationSet]:
    """Returns the sets of the video streams, then those of the renditions, then one of the streams of sound alone."""
    if len(tags["playlists"]) + len(tags["media"]) > _MAX_VARIANTS:
        raise InputError(f"the playlist has more than the limit of {_MAX_VARIANTS:,} variants")
    streams = [_variant_stream(entry, url) for entry in tags["playlists"]]
    video_streams = [each for each in streams if each.variant.kind == "video"]
    audio_streams = {each.variant.base_url: each.variant for each in streams if each.variant.kind == "audio"}

    # The first stream decides which sound is played.
    first_stream = (video_streams or streams)[0].attributes
    audio_group = first_stream.get("audio")
    default_audio = _default_audio(tags["media"], audio_group)

    sets = _video_sets(video_streams, audio_group)
    for entry in tags["media"]:
        if not entry.get("uri") or entry.get("type") not in _KIND_BY_TYPE:
            continue
        rendition = _new_variant(entry["uri"], _KIND_BY_TYPE[entry["type"]], entry.get(_OWN_BANDWIDTH_KEY), url)
        if rendition.kind == "audio":
            if entry.get("group_id") == audio_group:
                rendition.format = Format(codecs=_audio_codec(first_stream))
            # If it is listed as a stream too, that entry is taken, as it states a bitrate.
            rendition = audio_streams.pop(rendition.base_url, rendition)
        # Where the chosen sound is inside the picture's segments, no other is fetched.
        rendition.playable = rendition.kind == "audio" and bool(default_audio.get("uri"))
        # Each is a ladder by itself, so it gets a number that no other has.
        sets.append(AdaptationSet([rendition], main=entry is default_audio, ladder_number=len(sets) + _MAX_VARIANTS))

    if audio_streams:
        for each in audio_streams.values():
            each.playable = not video_streams
        # No other set has a negative number, so these make a ladder of their own.
        sets.append(AdaptationSet(list(audio_streams.values()), ladder_number=-1))
    return sets


def _variant_stream(entry: Tags, url: str) -> _VariantStream:
    attributes = entry["stream_info"]
    codecs = [each.strip() for each in (attributes.get("codecs") or "").split(",") if each.strip()]
    resolution = attributes.get("resolution") or ""
    is_audio_only = not resolution and {kind_of_codec(each) for each in codecs} == {"audio"}
    bandwidth = attributes.get(_OWN_BANDWIDTH_KEY, attributes.get("bandwidth"))
    variant = _new_variant(entry["uri"], "audio" if is_audio_only else "video", bandwidth, url)
    if not variant.bandwidth:
        raise InputError(f"the variant {entry['uri'][:80]!r} has no BANDWIDTH above zero")

    if not is_audio_only:
        codecs = [each for each in codecs if kind_of_codec(each) != "audio"]
    width, _, height = resolution.strip('"').lower().partition("x")
    frame_rate = f"{attributes['frame_rate']:g}" if attributes.get("frame_rate") else ""
    variant.format = Format(codecs=",".join(codecs), width=width, height=height, frame_rate=frame_rate)
    return _VariantStream(variant, attributes)


def _default_audio(renditions: list[Tags], group: str | None) -> Tags:
    """Returns the audio group's default rendition, or else its first, or else no tags."""
    if not group:
        return {}
    members = [each for each in renditions if each.get("type") == "AUDIO" and each.get("group_id") == group]
    for each in members:
        if each.get("default") == "YES":
            return each
    return members[0] if members else {}


def _audio_codec(stream: Tags) -> str:
    for codec in (stream.get("codecs") or "").split(","):
        if kind_of_codec(codec) == "audio":
            return str(codec.strip())
    return ""


def _video_sets(streams: list[_VariantStream], audio_group: str | None) -> list[AdaptationSet]:
    """Returns a set for each stream, numbered so that each family of codecs makes one ladder.

    A picture that is listed again, with other sound or as a spare, is no further rung. Of such twins, the one with the
    sound that is played is kept. A stream that states no codec joins the first ladder.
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
