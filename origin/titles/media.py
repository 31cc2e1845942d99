"""Titles of real media: finding the manifest in a folder, and reading the files that it lists."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from dashcore.errors import InputError
from dashcore.fetch import split_url
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Representation, parse_manifest, require_on_demand
from dashcore.manifest.playlist import read_tags
from dashcore.text import naming, read_bytes
from origin.publishing import playlists
from origin.publishing.settings import AS_IT_IS, BASE_URL, SITE, Publishing

_MANIFESTS = (".mpd", ".m3u8", ".m3u")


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
    vmaf: Sequence[Sequence[float]] = ()
    """By rung, then by segment."""
    publishing: Publishing = AS_IT_IS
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
                            path, name = _file_of(location, self.folder), location.url.removeprefix(BASE_URL)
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


def indexed_manifest(path: Path) -> Manifest:
    """With the indexes of all that our player may fetch, which is checked to exist."""
    folder = path.parent.resolve()
    with naming(path):
        manifest = parse_manifest(read_bytes(path, MAX_MANIFEST_BYTES), f"{BASE_URL}{quote(path.name)}")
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
    preludes = [path.name, *(unquote(url.partition("?")[0].removeprefix(BASE_URL)) for url in inits)]
    return MediaTitle(path.parent.resolve(), quote(path.name), ladder, segment_s, duration_s, preludes, count)


def read_location(location: Location, folder: Path, limit_bytes: int = 2**31) -> bytes:
    path = _file_of(location, folder)
    first, last = location.byte_range or (0, path.stat().st_size)
    with path.open("rb") as file:
        file.seek(first)
        return file.read(min(last + 1 - first, limit_bytes))


def _file_of(location: Location, folder: Path) -> Path:
    site, target = split_url(location.url)
    if site != SITE or not target.startswith("/title/"):
        where = location.url.removeprefix(SITE)
        raise InputError(f"{where} lies outside the folder; make the manifest's URLs relative, or remove its BaseURL")
    file = folder / unquote(target.partition("?")[0]).removeprefix("/title/")
    if not os.path.isfile(file):  # noqa: PTH113 - unlike Path.is_file, it takes any name without raising
        raise InputError(f"it lists {file}, which does not exist")
    return file
