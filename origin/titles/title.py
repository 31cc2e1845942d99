"""Videos that an origin can serve: a table of sizes served as filler bytes, or real media (see `media`)."""

import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from random import Random

from dashcore.errors import InputError, unknown
from dashcore.fetch import Filler
from dashcore.manifest import Location, Manifest, Representation, parse_manifest
from origin.publishing import playlists
from origin.publishing.settings import (
    AS_IT_IS,
    BASE_URL,
    LIVE_MPD,
    MULTIVARIANT,
    TIME,
    Publishing,
    live_init_name,
    playlist_name,
)
from origin.titles.media import MediaTitle

MAX_FILES = 500_000
"""The most segments that a title may have over all its rungs. It is our choice."""
INIT_BYTES = 865
"""The size of an init segment. It is that of the ITEC titles, give or take a few bytes."""
BUILT_IN = ("bbb-2s", "bbb-4s", "bbb-6s", "bbb-10s", "bbb-15s")
_BUILT_IN_FPS = 24.0

Scores = Sequence[Sequence[float]]
"""By rung, then by segment."""


@dataclass(frozen=True, eq=False)
class SizedTitle:
    """A title of which only the segments' sizes are known, and whose bytes are filler."""

    bitrates_bps: Sequence[int]
    sizes_bytes: Sequence[Sequence[int]]
    """By rung, then by segment."""
    segment_s: float
    duration_s: float
    resolutions: Sequence[str] = ()
    fps: float | None = None
    vmaf: Scores = ()
    publishing: Publishing = AS_IT_IS

    def __post_init__(self) -> None:
        if len(set(self.bitrates_bps)) < len(self.bitrates_bps) or min(self.bitrates_bps) < 1:
            raise InputError("each rung needs a bitrate of its own, above zero")
        if self.segment_s < 0.001:
            raise InputError("a segment must last 1ms at least")
        count = len(self.sizes_bytes[0])
        _check_files(len(self.bitrates_bps) * count)
        if _segment_count(self.duration_s, self.segment_s) != count:
            raise InputError(f"{count} segments of {self.segment_s:g} s do not make {self.duration_s:g} s")

    @property
    def segment_count(self) -> int:
        return len(self.sizes_bytes[0])

    @property
    def period_sizes_bytes(self) -> Sequence[Sequence[Sequence[int]]]:
        """The sizes by period, rung and segment. Such a title has one period."""
        return [self.sizes_bytes]

    def media_sizes_bytes(self, rungs: Sequence[int]) -> list[int]:
        """Returns the sizes of all media segments of these rungs."""
        return [size for rung in rungs for size in self.sizes_bytes[rung]]

    @property
    def preludes(self) -> list[str]:
        """The files that hold no media segment."""
        inits = (f"{bitrate_bps}/init.mp4" for bitrate_bps in self.bitrates_bps)
        return [self.manifest_name, *inits, *_made_names(self.publishing, len(self.bitrates_bps))]

    @property
    def manifest_name(self) -> str:
        return MULTIVARIANT if self.publishing.hls else "manifest.mpd"

    @cached_property
    def written(self) -> dict[str, bytes]:
        """By name: the manifests that we write for it on demand."""
        if self.publishing.hls:
            return playlists.on_demand(self.tracks(), BASE_URL)
        return {"manifest.mpd": self._mpd()}

    def manifest(self) -> bytes:
        return self.written[self.manifest_name]

    def tracks(self) -> list[Representation]:
        return self.indexed().representations

    def read(self, location: Location) -> bytes | Filler:
        return self.content(location.url.removeprefix(BASE_URL)) or b""

    def size_of(self, location: Location) -> int:
        return len(self.read(location))

    def _mpd(self) -> bytes:
        rungs = []
        for rung, bitrate_bps in enumerate(self.bitrates_bps):
            resolution = self.resolutions[rung] if self.resolutions else ""
            width, _, height = resolution.partition("x")
            size = f' width="{width}" height="{height}"' if height else ""
            rungs.append(f'   <Representation id="{rung}" bandwidth="{bitrate_bps}"{size}/>\n')
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011"'
            f' type="static" minBufferTime="PT{self.segment_s:.3f}S"'
            f' mediaPresentationDuration="PT{self.duration_s:.6f}S">\n'
            " <Period>\n"
            '  <AdaptationSet mimeType="video/mp4" codecs="avc1.42c028" segmentAlignment="true" startWithSAP="1">\n'
            f'   <SegmentTemplate timescale="1000000" duration="{round(self.segment_s * 1e6)}" startNumber="1"'
            ' initialization="$Bandwidth$/init.mp4" media="$Bandwidth$/$Number$.m4s"/>\n'
            f"{''.join(rungs)}"
            "  </AdaptationSet>\n </Period>\n</MPD>\n"
        ).encode()

    def content(self, name: str) -> bytes | Filler | None:
        """Returns what `publish` would write under this name, or None if there is no such file."""
        if "/" not in name:
            return self.written.get(name)
        folder, _, file = name.partition("/")
        sizes = self._sizes_by_folder.get(folder, ())
        if sizes and file == "init.mp4":
            return Filler(INIT_BYTES)
        number = file.removesuffix(".m4s")
        if number.isdecimal() and 1 <= int(number) <= len(sizes):
            return Filler(sizes[int(number) - 1])
        return None

    def indexed(self) -> Manifest:
        """Returns its MPD, parsed."""
        return parse_manifest(self._mpd(), BASE_URL)

    @cached_property
    def _sizes_by_folder(self) -> dict[str, Sequence[int]]:
        return dict(zip(map(str, self.bitrates_bps), self.sizes_bytes, strict=True))

    def publish(self, folder: Path) -> None:
        """Writes the title as sparse files, which take no room."""
        folder.mkdir()
        for name, text in self.written.items():
            (folder / name).write_bytes(text)
        for bitrate_bps, sizes in zip(self.bitrates_bps, self.sizes_bytes, strict=True):
            (folder / str(bitrate_bps)).mkdir()
            _write_sparse(f"{folder}/{bitrate_bps}/init.mp4", INIT_BYTES)
            for number, size_bytes in enumerate(sizes, 1):
                _write_sparse(f"{folder}/{bitrate_bps}/{number}.m4s", size_bytes)


Title = SizedTitle | MediaTitle


def _write_sparse(path: str, size_bytes: int) -> None:
    file = os.open(path, os.O_CREAT | os.O_WRONLY, 0o644)
    os.ftruncate(file, size_bytes)
    os.close(file)


def _made_names(how: Publishing, track_count: int) -> list[str]:
    """Returns the names of the files that publishing adds, other than media segments."""
    names = []
    if how.hls:
        names += [playlist_name(track) for track in range(track_count)]
    if how.live:
        names.append(TIME)
        names += [live_init_name(track) for track in range(track_count)]
    return names


def with_publishing(title: Title, how: Publishing) -> Title:
    """Returns a copy of the title that is published in this way. `sources.published` checks that it can be."""
    if isinstance(title, SizedTitle):
        return replace(title, publishing=how)
    name = MULTIVARIANT if how.hls else LIVE_MPD
    preludes = [*title.preludes, name, *_made_names(how, len(title.tracks()))]
    return replace(title, publishing=how, manifest_name=name, source_name=title.manifest_name, preludes=preludes)


def _segment_count(duration_s: float, segment_s: float) -> int:
    """Divides and rounds up, in whole microseconds so that a float's error cannot add a segment."""
    return -(-round(duration_s * 1e6) // round(segment_s * 1e6))


def _check_files(count: int) -> None:
    if count > MAX_FILES:
        raise InputError(f"the title has {count:,} segments over all rungs; the limit is {MAX_FILES:,}")


@cache
def built_in_title(name: str) -> SizedTitle:
    if name not in BUILT_IN:
        raise InputError(f"{unknown('video', name, BUILT_IN)} (nor is there such a file or folder)")
    table = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_bytes())
    rungs = table["rungs"]
    return SizedTitle(
        bitrates_bps=[rung["bitrate_bps"] for rung in rungs],
        sizes_bytes=[rung["segment_bytes"] for rung in rungs],
        segment_s=table["segment_s"],
        duration_s=table["duration_s"],
        resolutions=[rung["resolution"] for rung in rungs],
        fps=_BUILT_IN_FPS,
    )


def ladder_title(
    bitrates_bps: Sequence[float], segment_s: float, duration_s: float, variation: float = 0.0
) -> SizedTitle:
    """Makes a title from its ladder alone.

    Each segment has its rung's bitrate, times a log-normal factor with the mean 1 and the standard deviation
    `variation`. All rungs share the factors, and they are the same in every run.
    """
    if not bitrates_bps or segment_s < 0.001 or duration_s < 0.001:
        raise InputError("a ladder needs at least one bitrate, and a segment and a duration of 1ms or more")
    count = _segment_count(duration_s, segment_s)
    _check_files(count * len(bitrates_bps))
    last_s = duration_s - (count - 1) * segment_s
    ladder = sorted(map(round, bitrates_bps))
    sizes = []
    for bitrate_bps in ladder:
        usual_bytes = math.ceil(bitrate_bps * segment_s / 8)
        last_bytes = max(round(bitrate_bps * last_s / 8), 1)
        sizes.append([usual_bytes] * (count - 1) + [last_bytes])
    if variation:
        random = Random(0)
        sigma = math.sqrt(math.log1p(variation**2))
        factors = [random.lognormvariate(-(sigma**2) / 2, sigma) for _ in range(count)]
        for row in sizes:
            row[:] = [math.ceil(size * factor) for size, factor in zip(row, factors, strict=True)]
    return SizedTitle(bitrates_bps=ladder, sizes_bytes=sizes, segment_s=segment_s, duration_s=duration_s)


@lru_cache(maxsize=256)
def recut(title: SizedTitle, count: int) -> SizedTitle:
    """Returns a title of this one's whole segments, looped or cut short to make `count` of them."""
    _check_files(count * len(title.bitrates_bps))
    whole = max(int(title.duration_s / title.segment_s + 1e-6), 1)
    sizes = [[row[index % whole] for index in range(count)] for row in title.sizes_bytes]
    vmaf = [[row[index % whole] for index in range(count)] for row in title.vmaf]
    return replace(title, sizes_bytes=sizes, vmaf=vmaf, duration_s=count * title.segment_s)


def typical_segment_bytes(titles: Iterable[Title]) -> float:
    """Returns the size of a segment at the middle rung, of the title whose segments are smallest."""
    return min(title.bitrates_bps[len(title.bitrates_bps) // 2] * title.segment_s / 8 for title in titles)
