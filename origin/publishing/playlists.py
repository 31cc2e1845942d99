"""Writes HLS playlists for a title's tracks: its rungs, and then its sound if it has any."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Representation, Segments
from dashcore.manifest.hls import OWN_BANDWIDTH
from origin.publishing.settings import MULTIVARIANT, playlist_name

_START = ["#EXTM3U", "#EXT-X-VERSION:6"]


def _text(lines: list[str]) -> bytes:
    return "\n".join([*_START, *lines, ""]).encode()


def multivariant(tracks: Sequence[Representation]) -> bytes:
    lines, sound = ["#EXT-X-INDEPENDENT-SEGMENTS"], tracks[-1] if tracks[-1].kind == "audio" else None
    if sound:
        names = f'TYPE=AUDIO,GROUP-ID="sound",NAME="sound",DEFAULT=YES,URI="{playlist_name(len(tracks) - 1)}"'
        lines.append(f"#EXT-X-MEDIA:{names},{OWN_BANDWIDTH}={sound.bandwidth}")
    for number, each in enumerate(tracks[:-1] if sound else tracks):
        codecs, width, height, rate = each.format
        told = [f"BANDWIDTH={each.bandwidth + (sound.bandwidth if sound else 0)}"]
        told += [f'CODECS="{",".join(filter(None, [codecs, sound.format.codecs if sound else ""]))}"'] * bool(codecs)
        told += [f"RESOLUTION={width}x{height}"] * bool(width and height)
        told += [f"FRAME-RATE={float(Fraction(rate)):.3f}"] if rate.replace("/", "", 1).isdecimal() else []
        told += ['AUDIO="sound"', f"{OWN_BANDWIDTH}={each.bandwidth}"] * bool(sound)
        lines += ["#EXT-X-STREAM-INF:" + ",".join(told), playlist_name(number)]
    return _text(lines)


def _part(location: Location) -> str:
    return (
        f"{location.byte_range[1] - location.byte_range[0] + 1}@{location.byte_range[0]}" if location.byte_range else ""
    )


def target_s(segments: Segments) -> int:
    return max(math.floor(segments.timeline.longest_s + 0.5), 1)


def media(
    segments: Segments, indexes: range, place: Callable[[int], Location], init: Location | None, start_s: float | None
) -> bytes:
    """The locations are relative ones. `start_s` is the time of day at which a live stream began."""
    lines = [f"#EXT-X-TARGETDURATION:{target_s(segments)}", f"#EXT-X-MEDIA-SEQUENCE:{indexes.start}"]
    lines += ["#EXT-X-PLAYLIST-TYPE:VOD"] * (start_s is None)
    if init:
        lines.append(f'#EXT-X-MAP:URI="{init.url}"' + f',BYTERANGE="{_part(init)}"' * bool(init.byte_range))
    if start_s is not None and indexes:
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{iso_date(start_s + segments.timeline.start_s(indexes.start))}")
    for index in indexes:
        location = place(index)
        lines.append(f"#EXTINF:{segments.timeline.duration_s(index):.6f},")
        lines += [*[f"#EXT-X-BYTERANGE:{_part(location)}"] * bool(location.byte_range), location.url]
    return _text(lines + ["#EXT-X-ENDLIST"] * (start_s is None or indexes.stop == len(segments)))


def on_demand(tracks: Sequence[Representation], base_url: str) -> dict[str, bytes]:
    """By name. They name the title's own files, which lie below `base_url`."""

    def relative(location: Location) -> Location:
        name = location.url.removeprefix(base_url)
        # A colon in the first part would be taken for a scheme's.
        return location._replace(url="./" * (":" in name) + name)

    def written(segments: Segments, init: Location | None) -> bytes:
        return media(segments, range(len(segments)), lambda at: relative(segments[at]), init and relative(init), None)

    files = {playlist_name(at): written(each.segments, each.init) for at, each in enumerate(tracks) if each.segments}
    return files | {MULTIVARIANT: multivariant(tracks)}
