"""An MPD or a playlist as the project understands it. Both are given one shape."""

import math
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from dashcore.http.dates import iso_date
from dashcore.manifest import MAX_MANIFEST_BYTES, Manifest, Representation, parse_manifest
from dashcore.manifest.live import Live
from dashcore.manifest.playlist import PARTS_NOTE, playlist_of
from dashcore.manifest.segments import resolve
from dashcore.manifest.timeline import ENDLESS
from dashcore.text import naming, read_bytes


def _read_beside(manifest: Manifest, path: Path, url: str) -> None:
    """The media playlists that lie beside or below a multivariant one."""
    folder_url = resolve(url, ".")
    for each in manifest.representations:
        if each.has_playlist and each.segments is None and each.base_url.startswith(folder_url):
            name = unquote(each.base_url.removeprefix(folder_url).partition("?")[0])
            if ".." not in name.split("/") and (file := path.parent / name.lstrip("/")).is_file():
                with manifest.reading(each), naming(name):
                    each.read_index(read_bytes(file, MAX_MANIFEST_BYTES))


def _representation(each: Representation) -> dict[str, Any]:
    """A live template with no end has no count, and no last URL."""
    segments, listed = each.stated_segments, playlist_of(each.segments)
    count = None if segments is None or len(segments) >= ENDLESS else len(segments) - segments.first
    ends = [each.index and each.file_url] * 2
    if segments:
        ends = [segments[segments.first].url, segments[len(segments) - 1].url if count else None]
    found = {"id": each.id, "type": each.kind, "bandwidth": each.bandwidth, "init_url": each.init and each.init.url}
    more: dict[str, Any] = {"segment_count": count, "first_url": ends[0], "last_url": ends[1]}
    if each.has_playlist:
        more |= {"playlist_url": each.base_url}
    if listed:
        more |= {"duration_s": round(listed.duration_s, 6), "target_duration_s": listed.target_s}
        more |= {
            "media_sequence": listed.sequence,
            "discontinuities": listed.discontinuities[-1] - listed.discontinuities[0],
        }
    return found | more | ({"fault": each.fault} if each.fault else {})


def _timing(live: Live) -> dict[str, Any]:
    return {
        "availability_start": iso_date(live.start_s),
        "update_period_s": live.update_s,
        "window_s": live.kept_s if live.kept_s < math.inf else None,
        "target_latency_s": live.target_s,
        "clocks": [" ".join(each) for each in live.clocks],
    }


def _notes(manifest: Manifest) -> list[str]:
    tracks = [each for each in manifest.representations if each.has_playlist]
    notes = [PARTS_NOTE] * any((own := playlist_of(each.segments)) is not None and own.has_parts for each in tracks)
    if lacking := sum(each.segments is None and not each.fault for each in tracks):
        notes.append(
            f"{lacking} of its {len(tracks)} media playlists were not found beside it. Only they list the segments, "
            "and tell whether the stream is live."
        )
    if len(tracks) == 1 and not tracks[0].bandwidth:
        notes.append("A media playlist states no bitrate, so its bandwidth of 0 means unknown.")
    return notes


def describe_manifest(path: Path, url: str | None) -> dict[str, Any]:
    url = url or path.absolute().as_uri()
    manifest = parse_manifest(read_bytes(path, MAX_MANIFEST_BYTES), url, live=True)
    _read_beside(manifest, path, url)
    periods = [
        {
            "representations": list(map(_representation, each.representations)),
            "ladder": [rung.id for rung in each.ladder("video")],
        }
        for each in manifest.periods
    ]
    described: dict[str, Any] = {"kind": "manifest", "live": manifest.is_live, "periods": periods}
    if notes := _notes(manifest):
        described["notes"] = notes
    return described | ({"timing": _timing(manifest.live)} if manifest.live else {})
