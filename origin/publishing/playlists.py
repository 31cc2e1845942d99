"""Writes HLS playlists (RFC 8216) for a title's tracks: its rungs, and then its audio if it has any."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from dashcore.fetch import ByteRange
from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Representation, Segments
from dashcore.manifest.hls import OWN_BANDWIDTH
from origin.publishing.settings import MULTIVARIANT, playlist_name


def _playlist(lines: list[str]) -> bytes:
    return "\n".join(["#EXTM3U", "#EXT-X-VERSION:6", *lines, ""]).encode()


def multivariant(tracks: Sequence[Representation]) -> bytes:
    """Returns the playlist that names each track's own."""
    lines = ["#EXT-X-INDEPENDENT-SEGMENTS"]
    rungs = [each for each in tracks if each.kind != "audio"]
    groups: dict[Representation | None, str] = {}
    for number, sound in enumerate(tracks[len(rungs) :], start=len(rungs)):
        groups[sound] = f"sound{number}" if groups else "sound"
        attributes = f'TYPE=AUDIO,GROUP-ID="{groups[sound]}",NAME="sound",DEFAULT=YES,URI="{playlist_name(number)}"'
        lines.append(f"#EXT-X-MEDIA:{attributes},{OWN_BANDWIDTH}={sound.bandwidth}")
    for number, rung in enumerate(rungs):
        # A title that comes as HLS has a sound for each rung, and any other has one for all.
        audio = rung.sound if rung.has_playlist else next(iter(groups), None)
        lines.append("#EXT-X-STREAM-INF:" + ",".join(_variant_attributes(rung, audio, groups.get(audio, ""))))
        lines.append(playlist_name(number))
    return _playlist(lines)


def _variant_attributes(rung: Representation, audio: Representation | None, group: str) -> list[str]:
    """Describes a variant, which is a rung together with the audio."""
    codecs, width, height, frame_rate = rung.format
    bandwidth = rung.bandwidth
    if audio:
        bandwidth += audio.bandwidth
    attributes = [f"BANDWIDTH={bandwidth}"]
    if codecs:
        if audio and audio.format.codecs:
            codecs += f",{audio.format.codecs}"
        attributes.append(f'CODECS="{codecs}"')
    if width and height:
        attributes.append(f"RESOLUTION={width}x{height}")
    if frame_rate.replace("/", "", 1).isdecimal():
        attributes.append(f"FRAME-RATE={float(Fraction(frame_rate)):.3f}")
    if audio:
        attributes.append(f'AUDIO="{group}"')
        attributes.append(f"{OWN_BANDWIDTH}={rung.bandwidth}")
    return attributes


def _length_at_offset(byte_range: ByteRange) -> str:
    first, last = byte_range
    return f"{last - first + 1}@{first}"


def target_s(segments: Segments) -> int:
    """Returns the target duration: the longest segment's, rounded to the nearest second."""
    return max(math.floor(segments.timeline.longest_s + 0.5), 1)


def media(
    segments: Segments,
    indexes: range,
    location_of: Callable[[int], Location],
    init: Location | None,
    began_s: float | None,
) -> bytes:
    """Returns a track's playlist, with the segments of these indexes. The locations are relative ones.

    `began_s` is the time of day at which a live stream began, and None for a title on demand.
    """
    lines = [f"#EXT-X-TARGETDURATION:{target_s(segments)}", f"#EXT-X-MEDIA-SEQUENCE:{indexes.start}"]
    if began_s is None:
        lines.append("#EXT-X-PLAYLIST-TYPE:VOD")
    if init:
        line = f'#EXT-X-MAP:URI="{init.url}"'
        if init.byte_range:
            line += f',BYTERANGE="{_length_at_offset(init.byte_range)}"'
        lines.append(line)
    if began_s is not None and indexes:
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{iso_date(began_s + segments.timeline.start_s(indexes.start))}")
    for index in indexes:
        location = location_of(index)
        if segments.is_gap(index):
            lines.append("#EXT-X-GAP")
        lines.append(f"#EXTINF:{segments.timeline.duration_s(index):.6f},")
        if location.byte_range:
            lines.append(f"#EXT-X-BYTERANGE:{_length_at_offset(location.byte_range)}")
        lines.append(location.url)
    if began_s is None or indexes.stop == len(segments):
        lines.append("#EXT-X-ENDLIST")
    return _playlist(lines)


def on_demand(tracks: Sequence[Representation], base_url: str) -> dict[str, bytes]:
    """Returns all of a title's playlists by name. They name the title's own files, which lie below `base_url`."""

    def relative(location: Location) -> Location:
        name = location.url.removeprefix(base_url)
        if ":" in name:
            # A colon in the first part would be taken for a scheme's.
            name = "./" + name
        return location._replace(url=name)

    def whole_playlist(segments: Segments, init: Location | None) -> bytes:
        return media(
            segments=segments,
            indexes=range(len(segments)),
            location_of=lambda index: relative(segments[index]),
            init=relative(init) if init else None,
            began_s=None,
        )

    files = {}
    for number, track in enumerate(tracks):
        if track.segments:
            files[playlist_name(number)] = whole_playlist(track.segments, track.init)
    files[MULTIVARIANT] = multivariant(tracks)
    return files
