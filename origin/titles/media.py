"""Titles of real media: finding the manifest in a folder, and reading the files that it lists."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from dashcore.errors import InputError
from dashcore.fetch import split_url
from dashcore.manifest import (
    MAX_MANIFEST_BYTES,
    Location,
    Manifest,
    Representation,
    Segments,
    parse_manifest,
    require_on_demand,
)
from dashcore.manifest.playlist import playlist_of, read_tags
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
    resolutions: Sequence[str] = ()
    """Those that a scenario states, by rung. Like `fps`, they go into the files for P.1203, and not the manifest."""
    fps: float | None = None

    @property
    def is_hls(self) -> bool:
        return self.indexed().representations[0].has_playlist

    @cached_property
    def written(self) -> dict[str, bytes]:
        """By name: the manifests that we write for it on demand."""
        if self.publishing.hls and not self.publishing.live:
            return playlists.on_demand(self.tracks(), BASE_URL)
        return {}

    def tracks(self) -> list[Representation]:
        """Returns the rungs, and then the audio. A last segment that does not exist is left out."""
        periods = [period for period in self.indexed().periods if period.ladder("video")]
        if len(periods) > 1:
            raise InputError("a title of several periods can be published only as it is")
        for track in periods[0].played:
            segments = track.segments
            assert segments
            last_name = segments[len(segments) - 1].url.removeprefix(BASE_URL).partition("?")[0]
            if len(segments) > 1 and not segments.is_gap(len(segments) - 1) and not self.file(last_name):
                segments.drop_last()
        return periods[0].played

    def read(self, location: Location) -> bytes:
        return read_location(location, self.folder)

    def size_of(self, location: Location) -> int:
        if location.byte_range:
            return _length_of(location.byte_range)
        return _file_of(location, self.folder).stat().st_size

    @cached_property
    def period_sizes_bytes(self) -> Sequence[Sequence[Sequence[int]]]:
        """The sizes by period, rung and segment. A last segment that does not exist is left out."""
        sizes = []
        for period in self.indexed().periods:
            ladder = period.ladder("video")
            if ladder:
                sizes.append([self._segment_sizes_bytes(rung) for rung in ladder])
        return sizes

    def _segment_sizes_bytes(self, rung: Representation) -> list[int]:
        if not rung.segments:
            return []
        last = len(rung.segments) - 1
        sizes = [self._segment_bytes(rung, index) for index in range(last)]
        with contextlib.suppress(InputError):
            sizes.append(self._segment_bytes(rung, last))
        return sizes

    def _segment_bytes(self, rung: Representation, index: int) -> int:
        """Returns a segment's size. A gap, of which an ABR may ask all the same, has what its bitrate suggests."""
        assert rung.segments
        if rung.segments.is_gap(index):
            return math.ceil(rung.bandwidth * rung.segments.timeline.duration_s(index) / 8)
        return self.size_of(rung.segments[index])

    def parts(self, rungs: Sequence[int]) -> Iterator[Part]:
        """Yields what our player would fetch of these rungs and of the audio, each track's index first."""
        for period in self.indexed().periods:
            video = [each for rung, each in enumerate(period.ladder("video")) if rung in rungs]
            if video:
                for track in video + period.sounds_of(video):
                    yield from self._parts_of(track)

    def _parts_of(self, track: Representation) -> Iterator[Part]:
        assert track.segments
        # The playlists that we write take the place of its index.
        if track.index and not self.written:
            yield self._part(track.index, is_media=False)
        for init in track.inits:
            yield self._part(init, is_media=False)
        last = len(track.segments) - 1
        for index in range(last):
            if not track.segments.is_gap(index):
                yield self._part(track.segments[index], is_media=True)
        if not track.segments.is_gap(last):
            # The very last may be lacking.
            with contextlib.suppress(InputError):
                yield self._part(track.segments[last], is_media=True)

    def _part(self, location: Location, is_media: bool) -> Part:
        path = _file_of(location, self.folder)
        return Part(
            name=location.url.removeprefix(BASE_URL),
            path=path,
            file_bytes=path.stat().st_size,
            byte_range=location.byte_range,
            is_media=is_media,
        )

    def media_sizes_bytes(self, rungs: Sequence[int]) -> list[int]:
        """Returns the sizes of all media segments of these rungs and of the audio."""
        media = (part for part in self.parts(rungs) if part.is_media)
        return [_length_of(part.byte_range) if part.byte_range else part.file_bytes for part in media]

    def content(self, name: str) -> bytes | Path | None:
        """Returns what is served under this name: a manifest that we write, or one of the title's files."""
        return self.written.get(name) or self.file(name)

    def file(self, name: str) -> Path | None:
        """Returns the file that has this name in a URL, if there is one. Nothing above the folder is given."""
        steps = unquote(name).split("/")
        path = self.folder.joinpath(*steps)
        return path if ".." not in steps and os.path.isfile(path) else None  # noqa: PTH113 - it takes any name

    def indexed(self) -> Manifest:
        """Returns its own manifest, parsed, with its indexes read."""
        return indexed_manifest(self.folder / unquote(self.source_name or self.manifest_name))

    def publish(self, folder: Path) -> None:
        """Makes a folder for a web server, with links to the title's files."""
        if not self.written:
            folder.symlink_to(self.folder)
            return
        folder.mkdir()
        for name, text in self.written.items():
            (folder / name).write_bytes(text)
        for each in self.folder.iterdir():
            if each.name not in self.written:
                (folder / each.name).symlink_to(each)


def _length_of(byte_range: tuple[int, int]) -> int:
    first, last = byte_range
    return last - first + 1


def indexed_manifest(path: Path) -> Manifest:
    """Reads a manifest, with the indexes of all that our player may fetch, and checks that the files are there."""
    folder = path.parent.resolve()
    with naming(path):
        manifest = parse_manifest(read_bytes(path, MAX_MANIFEST_BYTES), f"{BASE_URL}{quote(path.name)}")
        manifest.require_video()
        for period in manifest.periods:
            for track in period.played:
                _read_index(track, folder)
                require_on_demand(manifest)
                _check_playable(track, folder)
    return manifest


def _read_index(track: Representation, folder: Path) -> None:
    while track.segments is None and track.index:
        data = read_location(track.index, folder, track.index_limit_bytes + 1)
        with naming(f"representation {track.id!r}"):
            track.read_index(data)


def _check_playable(track: Representation, folder: Path) -> None:
    """Raises InputError for a track that lacks a bitrate, or files at its start or at its end."""
    segments = track.segments
    if playlist := playlist_of(segments):
        playlist.require_all_named()
    if not segments or len(segments.gaps) == len(segments):
        raise InputError(f"representation {track.id!r} has no segments")
    if track.init:
        _file_of(track.init, folder)
    _file_of(segments[segments.past_gaps(0)], folder)
    # The very last may be lacking, as when the title's length was rounded up.
    last_but_one = max(len(segments) - 2, 0)
    if not segments.is_gap(last_but_one):
        _file_of(segments[last_but_one], folder)
    if track.kind == "video" and not track.bandwidth:
        raise InputError("a media playlist states no bitrate; name a multivariant playlist that lists it")


def is_manifest_name(path: Path) -> bool:
    return path.suffix.lower() in _MANIFESTS


def _is_multivariant(path: Path) -> bool:
    with naming(path):
        data = read_bytes(path, MAX_MANIFEST_BYTES)
    try:
        return bool(read_tags(data)["playlists"])
    except InputError:
        # Its fault is reported if it is played.
        return b"#EXT-X-STREAM-INF" in data


def _manifests_in(folder: Path) -> list[Path]:
    """Returns a folder's MPDs, or else its multivariant playlists, or else its other playlists."""
    found = sorted(path for path in folder.iterdir() if is_manifest_name(path) and not path.name.startswith("."))
    mpds = [path for path in found if path.suffix.lower() == ".mpd"]
    if mpds:
        return mpds
    return [path for path in found if _is_multivariant(path)] or found


def _only_manifest_in(folder: Path) -> Path:
    found = _manifests_in(folder)
    if not found:
        raise InputError(f"{folder} has no .mpd file, and no .m3u8")
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"{folder} has several manifests; name one: {names}")
    return found[0]


def _prelude_names(manifest: Manifest) -> list[str]:
    """Returns the names of the init segments and the indexes that are files of their own."""
    names = []
    for track in manifest.representations:
        for location in (*track.inits, track.index):
            if location and not location.byte_range:
                names.append(unquote(location.url.partition("?")[0].removeprefix(BASE_URL)))
    return names


def _common_gaps_s(rungs: list[Segments]) -> float:
    """Returns how long the gaps last that every rung has, and that a player therefore jumps over."""
    timeline = rungs[0].timeline
    total_s = 0.0
    for index in sorted(rungs[0].gaps):
        middle_s = timeline.start_s(index) + timeline.duration_s(index) / 2
        if all(each.is_gap(each.timeline.index_at_s(middle_s)) for each in rungs):
            total_s += timeline.duration_s(index)
    return total_s


def media_title(path: Path) -> MediaTitle:
    """Returns the title of a manifest, or of a folder with just one."""
    if path.is_dir():
        path = _only_manifest_in(path)
    manifest = indexed_manifest(path)
    # The ladder and the length of a segment are those of the first period that has video.
    bitrates_bps: list[int] = []
    segment_s = 0.0
    duration_s = 0.0
    segment_count = 0
    for period in manifest.periods:
        ladder = period.ladder("video")
        if not ladder or not ladder[0].segments:
            continue
        bitrates_bps = bitrates_bps or [rung.bandwidth for rung in ladder]
        segment_s = segment_s or ladder[0].segments.nominal_s(0)
        duration_s += max(rung.segments.duration_s for rung in ladder if rung.segments)
        duration_s -= _common_gaps_s([rung.segments for rung in ladder if rung.segments])
        segment_count += len(ladder[0].segments)
    if manifest.representations[0].has_playlist:
        duration_s = round(duration_s, 6)
    return MediaTitle(
        folder=path.parent.resolve(),
        manifest_name=quote(path.name),
        bitrates_bps=bitrates_bps,
        segment_s=segment_s,
        duration_s=duration_s,
        preludes=[path.name, *_prelude_names(manifest)],
        segment_count=segment_count,
    )


def read_location(location: Location, folder: Path, limit_bytes: int = 2**31) -> bytes:
    """Returns the bytes that a manifest names, from the title's folder."""
    path = _file_of(location, folder)
    first, last = location.byte_range or (0, path.stat().st_size)
    with path.open("rb") as file:
        file.seek(first)
        return file.read(min(last + 1 - first, limit_bytes))


def _file_of(location: Location, folder: Path) -> Path:
    """Returns the file that a manifest names. It raises InputError if that is not in the folder."""
    site, target = split_url(location.url)
    if site != SITE or not target.startswith("/title/"):
        where = location.url.removeprefix(SITE)
        raise InputError(f"{where} lies outside the folder; make the manifest's URLs relative, or remove its BaseURL")
    file = folder / unquote(target.partition("?")[0]).removeprefix("/title/")
    if not os.path.isfile(file):  # noqa: PTH113 - unlike Path.is_file, it takes any name without raising
        raise InputError(f"it lists {file}, which does not exist")
    return file
