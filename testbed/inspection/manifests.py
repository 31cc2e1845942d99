"""Describes an MPD or an HLS playlist as the project understands it. Both are given one shape."""

import math
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from dashcore.http.dates import iso_date
from dashcore.manifest import MAX_MANIFEST_BYTES, Manifest, Representation, parse_manifest
from dashcore.manifest.live import LiveTiming
from dashcore.manifest.playlist import PARTS_NOTE, playlist_of
from dashcore.manifest.segments import resolve
from dashcore.manifest.timeline import ENDLESS
from dashcore.text import naming, read_bytes


def describe_manifest(path: Path, url: str | None) -> dict[str, Any]:
    """Describes a manifest's file. Its addresses are resolved against `url`, or else against the file's own."""
    url = url or path.absolute().as_uri()
    manifest = parse_manifest(read_bytes(path, MAX_MANIFEST_BYTES), url, live=True)
    _read_media_playlists(manifest, path, url)
    periods = []
    for period in manifest.periods:
        representations = [_describe_representation(each) for each in period.representations]
        ladder = [rung.id for rung in period.ladder("video")]
        periods.append({"representations": representations, "ladder": ladder})
    description: dict[str, Any] = {"kind": "manifest", "live": manifest.is_live, "periods": periods}
    notes = _notes(manifest)
    if notes:
        description["notes"] = notes
    if manifest.live:
        description["timing"] = _describe_timing(manifest.live)
    return description


def _read_media_playlists(manifest: Manifest, path: Path, url: str) -> None:
    """Reads the media playlists whose files lie beside or below that of a multivariant playlist."""
    folder_url = resolve(url, ".")
    for track in manifest.representations:
        if not track.has_playlist or track.segments is not None or not track.base_url.startswith(folder_url):
            continue
        name = unquote(track.base_url.removeprefix(folder_url).partition("?")[0])
        file = path.parent / name.lstrip("/")
        if ".." not in name.split("/") and file.is_file():
            with manifest.reading(track), naming(name):
                track.read_index(read_bytes(file, MAX_MANIFEST_BYTES))


def _describe_representation(track: Representation) -> dict[str, Any]:
    description: dict[str, Any] = {
        "id": track.id,
        "type": track.kind,
        "bandwidth": track.bandwidth,
        "init_url": track.init.url if track.init else None,
        **_describe_segments(track),
    }
    if track.has_playlist:
        description["playlist_url"] = track.base_url
    if track.sound:
        description["sound"] = track.sound.id
    playlist = playlist_of(track.segments)
    if playlist:
        description["duration_s"] = round(playlist.duration_s, 6)
        description["target_duration_s"] = playlist.target_s
        if playlist.gaps:
            description["gaps"] = len(playlist.gaps)
        description["media_sequence"] = playlist.sequence
        description["discontinuities"] = playlist.discontinuities[-1] - playlist.discontinuities[0]
    if track.fault:
        description["fault"] = track.fault
    return description


def _describe_segments(track: Representation) -> dict[str, Any]:
    """Gives a track's count of segments, and its first and last URL. A live template with no end has only a first."""
    segments = track.stated_segments
    count = None
    if segments is not None and len(segments) < ENDLESS:
        count = len(segments) - segments.first
    first_url = None
    last_url = None
    if segments:
        playlist = playlist_of(segments)
        named = segments.first + (playlist.unnamed_count if playlist else 0)
        if named < len(segments):
            first_url = segments[named].url
            if count:
                last_url = segments[len(segments) - 1].url
    elif track.index:
        # The segments are ranges of one file, and only its index lists them.
        first_url = track.file_url
        last_url = track.file_url
    return {"segment_count": count, "first_url": first_url, "last_url": last_url}


def _describe_timing(live: LiveTiming) -> dict[str, Any]:
    return {
        "availability_start": iso_date(live.start_s),
        "update_period_s": live.update_s,
        "window_s": live.kept_s if live.kept_s < math.inf else None,
        "target_latency_s": live.target_s,
        "clocks": [" ".join(clock) for clock in live.clocks],
    }


def _notes(manifest: Manifest) -> list[str]:
    """Returns what a reader should know of an HLS stream's playlists."""
    tracks = [track for track in manifest.representations if track.has_playlist]
    playlists = [playlist_of(track.segments) for track in tracks]
    notes = []
    if any(playlist is not None and playlist.has_parts for playlist in playlists):
        notes.append(PARTS_NOTE)
    if any(playlist and len(playlist.gaps) > playlist.unnamed_count for playlist in playlists):
        notes.append("Segments that are marked as missing (EXT-X-GAP) or last no time are gaps, and are not fetched.")
    if any(playlist and playlist.unnamed_count for playlist in playlists):
        notes.append("A delta playlist (EXT-X-SKIP) leaves segments out. Each counts as a gap of the target duration.")
    missing = sum(track.segments is None and not track.fault for track in tracks)
    if missing:
        notes.append(
            f"{missing} of its {len(tracks)} media playlists were not found beside it. Only they list the segments, "
            "and tell whether the stream is live."
        )
    if len(tracks) == 1 and not tracks[0].bandwidth:
        notes.append("A media playlist states no bitrate, so its bandwidth of 0 means unknown.")
    return notes
