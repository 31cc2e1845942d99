"""Videos that an origin can serve: real media in a folder, or a table of sizes served as filler bytes."""

import contextlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from random import Random
from typing import NamedTuple
from urllib.parse import quote, unquote

from dashcore.errors import InputError, unknown
from dashcore.fetch import Filler, split_url
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Representation, parse_manifest, require_on_demand
from dashcore.manifest.playlist import read_tags
from dashcore.text import naming, read_bytes
from origin import playlists
from origin.publishing import LIVE_MPD, MULTIVARIANT, TIME, Publishing, live_init_name, playlist_name

MAX_FILES = 500_000
INIT_BYTES = 865
"""That of the ITEC titles, give or take a few bytes."""
BUILT_IN = ("bbb-2s", "bbb-4s", "bbb-6s", "bbb-10s", "bbb-15s")
_BUILT_IN_FPS = 24.0
_SITE = "http://origin"
BASE_URL = f"{_SITE}/title/"
"""Where a title is taken to lie while its manifest is read."""

_AS_IT_IS = Publishing()
_MANIFESTS = (".mpd", ".m3u8", ".m3u")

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
    publishing: Publishing = _AS_IT_IS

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
        return [self.sizes_bytes]

    def media_sizes_bytes(self, rungs: Sequence[int]) -> list[int]:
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
        return playlists.on_demand(self.tracks(), BASE_URL) if self.publishing.hls else {"manifest.mpd": self._mpd()}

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
            width, _, height = (self.resolutions[rung] if self.resolutions else "").partition("x")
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
        """What `publish` would write under this name."""
        if "/" not in name:
            return self.written.get(name)
        rung, _, file = name.partition("/")
        sizes, number = self._sizes_by_folder.get(rung, ()), file.removesuffix(".m4s")
        if sizes and file == "init.mp4":
            return Filler(INIT_BYTES)
        return Filler(sizes[int(number) - 1]) if number.isdecimal() and 1 <= int(number) <= len(sizes) else None

    def indexed(self) -> Manifest:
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
            for name, size in [("init.mp4", INIT_BYTES), *((f"{n}.m4s", size) for n, size in enumerate(sizes, 1))]:
                file = os.open(f"{folder}/{bitrate_bps}/{name}", os.O_CREAT | os.O_WRONLY, 0o644)
                os.ftruncate(file, size)
                os.close(file)


class Part(NamedTuple):
    """What one request for a real title's file gets."""

    name: str
    """As in its URL, from the title's folder on."""
    path: Path
    file_bytes: int
    byte_range: tuple[int, int] | None
    is_media: bool


@dataclass(frozen=True, eq=False)
class MediaTitle:
    """A title of real media, in a folder."""

    folder: Path
    manifest_name: str
    """Percent-encoded."""
    bitrates_bps: Sequence[int]
    segment_s: float
    duration_s: float
    preludes: Sequence[str]
    """The files that hold no media segment."""
    segment_count: int = 0
    vmaf: Scores = ()
    publishing: Publishing = _AS_IT_IS
    source_name: str = ""
    """That of its own manifest, if it is published under another."""

    @property
    def is_hls(self) -> bool:
        return self.indexed().representations[0].has_playlist

    @cached_property
    def written(self) -> dict[str, bytes]:
        """By name: the manifests that we write for it on demand."""
        return playlists.on_demand(self.tracks(), BASE_URL) if self.publishing.hls and not self.publishing.live else {}

    def tracks(self) -> list[Representation]:
        """The rungs, and then the sound."""
        periods = [period for period in self.indexed().periods if period.ladder("video")]
        if len(periods) > 1:
            raise InputError("a title of several periods can be published only as it is")
        for each in periods[0].played:
            assert each.segments
            if len(each.segments) > 1 and not self.file(
                each.segments[len(each.segments) - 1].url.removeprefix(BASE_URL).partition("?")[0]
            ):
                each.segments.drop_last()
        return periods[0].played

    def read(self, location: Location) -> bytes:
        return read_location(location, self.folder)

    def size_of(self, location: Location) -> int:
        part = location.byte_range
        return part[1] - part[0] + 1 if part else _file_of(location, self.folder).stat().st_size

    @cached_property
    def period_sizes_bytes(self) -> Sequence[Sequence[Sequence[int]]]:
        """By period, rung and segment. A last segment that does not exist is left out."""

        def sizes(each: Representation) -> Iterator[int]:
            for at in range(len(each.segments or ())):
                assert each.segments
                with contextlib.suppress(*([InputError] if at == len(each.segments) - 1 else [])):
                    yield self.size_of(each.segments[at])

        periods = self.indexed().periods
        return [[list(sizes(each)) for each in ladder] for period in periods if (ladder := period.ladder("video"))]

    def parts(self, rungs: Sequence[int]) -> Iterator[Part]:
        """What our player would fetch of these rungs and of the sound, indexes first."""
        for period in self.indexed().periods:
            video = [each for rung, each in enumerate(period.ladder("video")) if rung in rungs]
            for each in video + period.ladder("audio")[:1] if video else ():
                assert each.segments
                count = len(each.segments)
                for at, location in enumerate(
                    [None if self.written else each.index, *each.inits, *(each.segments[n] for n in range(count))],
                    -1 - len(each.inits),
                ):
                    with contextlib.suppress(*([InputError] if at == count - 1 else [])):
                        if location:
                            path, name = _file_of(location, self.folder), location.url.removeprefix(f"{_SITE}/title/")
                            yield Part(name, path, path.stat().st_size, location.byte_range, at >= 0)

    def media_sizes_bytes(self, rungs: Sequence[int]) -> list[int]:
        media = (each for each in self.parts(rungs) if each.is_media)
        return [each.byte_range[1] - each.byte_range[0] + 1 if each.byte_range else each.file_bytes for each in media]

    def file(self, name: str) -> Path | None:
        """By its name in a URL. Nothing above the folder is given."""
        steps = unquote(name).split("/")
        path = self.folder.joinpath(*steps)
        return path if ".." not in steps and os.path.isfile(path) else None  # noqa: PTH113 - it takes any name

    def indexed(self) -> Manifest:
        return indexed_manifest(self.folder / unquote(self.source_name or self.manifest_name))

    def publish(self, folder: Path) -> None:
        if not self.written:
            folder.symlink_to(self.folder)
            return
        folder.mkdir()
        for name, text in self.written.items():
            (folder / name).write_bytes(text)
        for each in self.folder.iterdir():
            if each.name not in self.written:
                (folder / each.name).symlink_to(each)


Title = SizedTitle | MediaTitle


def _made_names(how: Publishing, tracks: int) -> list[str]:
    """What holds no media segment among the files that publishing adds."""
    lists, inits = ([name(track) for track in range(tracks)] for name in (playlist_name, live_init_name))
    return lists * how.hls + [TIME, *inits] * how.live


def with_publishing(title: Title, how: Publishing) -> Title:
    if isinstance(title, SizedTitle):
        return replace(title, publishing=how)
    name = MULTIVARIANT if how.hls else LIVE_MPD
    preludes = [*title.preludes, name, *_made_names(how, len(title.tracks()))]
    return replace(title, publishing=how, manifest_name=name, source_name=title.manifest_name, preludes=preludes)


def _segment_count(duration_s: float, segment_s: float) -> int:
    return -(-round(duration_s * 1e6) // round(segment_s * 1e6))


def _check_files(count: int) -> None:
    if count > MAX_FILES:
        raise InputError(f"the title has {count:,} segments over all rungs; the limit is {MAX_FILES:,}")


@cache
def built_in_title(name: str) -> SizedTitle:
    if name not in BUILT_IN:
        raise InputError(f"{unknown('video', name, BUILT_IN)} (nor is there such a file or folder)")
    table = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_bytes())
    bitrates, sizes, resolutions = ([rung[key] for rung in table["rungs"]] for key in _RUNG_KEYS)
    return SizedTitle(bitrates, sizes, table["segment_s"], table["duration_s"], resolutions, _BUILT_IN_FPS)


_RUNG_KEYS = ("bitrate_bps", "segment_bytes", "resolution")


def ladder_title(
    bitrates_bps: Sequence[float], segment_s: float, duration_s: float, variation: float = 0.0
) -> SizedTitle:
    """Segments have their rung's bitrate, times a log-normal factor that all rungs share and that is never redrawn."""
    if not bitrates_bps or segment_s < 0.001 or duration_s < 0.001:
        raise InputError("a ladder needs at least one bitrate, and a segment and a duration of 1ms or more")
    count = _segment_count(duration_s, segment_s)
    _check_files(count * len(bitrates_bps))
    last_s = duration_s - (count - 1) * segment_s
    ladder = sorted(map(round, bitrates_bps))
    sizes = [[math.ceil(rate * segment_s / 8)] * (count - 1) + [max(round(rate * last_s / 8), 1)] for rate in ladder]
    if variation:
        random, sigma = Random(0), math.sqrt(math.log1p(variation**2))
        factors = [random.lognormvariate(-(sigma**2) / 2, sigma) for _ in range(count)]
        sizes = [[math.ceil(size * factor) for size, factor in zip(row, factors, strict=True)] for row in sizes]
    return SizedTitle(ladder, sizes, segment_s, duration_s)


@lru_cache(maxsize=256)
def recut(title: SizedTitle, count: int) -> SizedTitle:
    """The title's whole segments, looped or cut short to make `count` of them."""
    _check_files(count * len(title.bitrates_bps))
    whole = max(int(title.duration_s / title.segment_s + 1e-6), 1)
    sizes = [[row[index % whole] for index in range(count)] for row in title.sizes_bytes]
    vmaf = [[row[index % whole] for index in range(count)] for row in title.vmaf]
    return replace(title, sizes_bytes=sizes, vmaf=vmaf, duration_s=count * title.segment_s)


def indexed_manifest(path: Path) -> Manifest:
    """With the indexes of all that our player may fetch, which is checked to exist."""
    folder = path.parent.resolve()
    with naming(path):
        manifest = parse_manifest(read_bytes(path, MAX_MANIFEST_BYTES), f"{_SITE}/title/{quote(path.name)}")
        manifest.require_video()
        for each in (each for period in manifest.periods for each in period.played):
            while each.segments is None and each.index:
                data = read_location(each.index, folder, each.index_limit_bytes + 1)
                with naming(f"representation {each.id!r}"):
                    each.read_index(data)
            require_on_demand(manifest)
            if not each.segments:
                raise InputError(f"representation {each.id!r} has no segments")
            # The very last may be lacking, as when the title's length was rounded up.
            late = each.segments[max(len(each.segments) - 2, 0)]
            for location in filter(None, [each.init, each.segments[0], late]):
                _file_of(location, folder)
            if each.kind == "video" and not each.bandwidth:
                raise InputError("a media playlist states no bitrate; name a multivariant playlist that lists it")
    return manifest


def is_manifest_name(path: Path) -> bool:
    return path.suffix.lower() in _MANIFESTS


def _manifests_in(folder: Path) -> list[Path]:
    """An MPD goes before playlists, and a multivariant playlist before the others."""
    found = sorted(each for each in folder.iterdir() if is_manifest_name(each) and each.name[0] != ".")

    def lists_variants(path: Path) -> bool:
        with naming(path):
            data = read_bytes(path, MAX_MANIFEST_BYTES)
        try:
            return bool(read_tags(data)["playlists"])
        except InputError:
            # Its fault is reported if it is played.
            return b"#EXT-X-STREAM-INF" in data

    return [each for each in found if each.suffix.lower() == ".mpd"] or list(filter(lists_variants, found)) or found


def media_title(path: Path) -> MediaTitle:
    """`path` is a manifest, or a folder with just one."""
    if path.is_dir():
        found = _manifests_in(path)
        if len(found) != 1:
            names = ", ".join(each.name for each in found)
            raise InputError(
                f"{path} has {'several manifests; name one: ' + names if found else 'no .mpd file, and no .m3u8'}"
            )
        path = found[0]
    manifest, duration_s, segment_s, count, ladder = indexed_manifest(path), 0.0, 0.0, 0, list[int]()
    for period in manifest.periods:
        if (video := period.ladder("video")) and (segments := video[0].segments):
            duration_s += max(each.segments.duration_s for each in video if each.segments)
            segment_s, count = segment_s or segments.timeline.duration_s(0), count + len(segments)
            ladder = ladder or [each.bandwidth for each in video]
    inits = (
        part.url
        for each in manifest.representations
        for part in (*each.inits, each.index)
        if part and not part.byte_range
    )
    preludes = [path.name, *(unquote(url.partition("?")[0].removeprefix(f"{_SITE}/title/")) for url in inits)]
    return MediaTitle(path.parent.resolve(), quote(path.name), ladder, segment_s, duration_s, preludes, count)


def read_location(location: Location, folder: Path, limit_bytes: int = 2**31) -> bytes:
    path = _file_of(location, folder)
    first, last = location.byte_range or (0, path.stat().st_size)
    with path.open("rb") as file:
        file.seek(first)
        return file.read(min(last + 1 - first, limit_bytes))


def _file_of(location: Location, folder: Path) -> Path:
    site, target = split_url(location.url)
    if site != _SITE or not target.startswith("/title/"):
        where = location.url.removeprefix(_SITE)
        raise InputError(f"{where} lies outside the folder; make the manifest's URLs relative, or remove its BaseURL")
    file = folder / unquote(target.partition("?")[0]).removeprefix("/title/")
    if not os.path.isfile(file):  # noqa: PTH113 - unlike Path.is_file, it takes any name without raising
        raise InputError(f"it lists {file}, which does not exist")
    return file


def typical_segment_bytes(titles: Iterable[Title]) -> float:
    """At the middle rung, of the title whose segments are smallest."""
    return min(title.bitrates_bps[len(title.bitrates_bps) // 2] * title.segment_s / 8 for title in titles)
