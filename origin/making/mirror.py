"""Copies a published title into a folder that `video =` can name.

A file's place is made from its URL, and a URL that could lead out of the folder is refused before anything is
written. A file gets its name only when it is whole, and the manifest comes last.

If the server lacks a subtitle, or another file that our player can do without, the copy goes on with a warning.
"""

import os
import posixpath
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

import requests
from lxml import etree

from dashcore.errors import InputError, RunError
from dashcore.manifest import MAX_MANIFEST_BYTES, Manifest, Representation, parse_manifest
from dashcore.manifest.document import Element, children, parse_document
from dashcore.manifest.playlist import is_playlist, playlist_of
from dashcore.net.client import parse_site
from dashcore.text import naming
from origin.making.mirror_hls import HlsCopy
from origin.titles.title import MAX_FILES

# These two are our own choices.
_TIMEOUT_S = 30
_AT_ONCE = 4
_ABSENT = (401, 403, 404, 410)
"""The statuses after which another try would not help."""
_LOCAL = "http://mirror/title/"
"""Where the copy is taken to lie while its manifest is read."""
_SOURCE_NOTE = ".source"
"""A file with the title's URL, by which a folder is known as a copy that may be resumed."""


class _RemoteFile(NamedTuple):
    """A file that a manifest names."""

    url: str
    optional_as: str
    """What it is, in words for a warning, if the title can be played without it. Otherwise this is empty."""


def folder_name(url: str) -> str:
    """Returns a name for the folder of the title at this URL."""
    parse_site(url)
    return re.sub(r"[^\w-]+", "-", Path(urlsplit(url).path).stem).strip("-") or "video"


def _files_of(manifest: Manifest) -> list[_RemoteFile]:
    """Returns the files of all of a title's tracks. One that holds several segments comes several times."""
    if sum(len(each.segments or ()) for each in manifest.representations) > MAX_FILES:
        raise InputError(f"the title has more than the limit of {MAX_FILES:,} segments over all rungs")
    files = []
    for period in manifest.periods:
        played = period.played
        for track in period.representations:
            files += _files_of_track(track, is_played=track in played)
    return files


def _files_of_track(track: Representation, is_played: bool) -> list[_RemoteFile]:
    urls = [location.url for location in (*track.inits, track.index) if location]
    if track.segments is None and track.index:
        urls.append(track.file_url)
    segments = track.segments
    media_urls = []
    if segments:
        media_urls = [segments[index].url for index in range(len(segments)) if not segments.is_gap(index)]
    urls += media_urls
    timeless = []
    if playlist := playlist_of(segments):
        for index in sorted(playlist.gaps - playlist.missing):
            timeless.append(_RemoteFile(playlist[index].url, "a segment that lasts no time, and is not played"))
    if not is_played:
        what = f"a file of the {track.kind} track {track.id!r}, which is not played"
        return [_RemoteFile(url, what) for url in urls] + timeless
    files = [_RemoteFile(url, "") for url in urls]
    if segments and len(media_urls) > 1 and urls[-1] != urls[-2] and not segments.is_gap(len(segments) - 1):
        files[-1] = _RemoteFile(urls[-1], f"the last segment of {track.id!r}, so that track ends before it")
    return files + timeless


def _shared_depth(urls: list[str]) -> int:
    """Returns how many steps, from the host on, the folders of these URLs have in common."""
    # A name is put after each URL, so that only folders are compared.
    folders = [_parts(urljoin(url, "name"))[:-1] for url in urls]
    return len(os.path.commonprefix(folders))  # noqa: RUF071 - of lists of parts, not of text


def _parts(url: str) -> list[str]:
    """Returns a URL's host, folders and name. It refuses one that could lead out of the copy's folder."""
    split = urlsplit(url)
    parts = [split.netloc.replace(":", "_")]
    parts += [unquote(part) for part in split.path.split("/")[1:] if part]
    unsafe = any(part in (".", "..") or re.search(r"[/\\\0]|^[A-Za-z]:", part) for part in parts)
    if unsafe or split.scheme not in ("http", "https"):
        raise InputError(f"the manifest names {url[:200]}, which is not a file on a web server; nothing was fetched")
    return parts


class Mirror:
    """Copies a title from a web server into a folder."""

    def __init__(self, url: str, folder: Path) -> None:
        """Fetches the manifests, and gives each file its place. Nothing is written until `download`."""
        parse_site(url)
        self._folder = folder
        self._source_url = url
        self._sessions = threading.local()
        self._cookies = requests.cookies.RequestsCookieJar()
        note = folder / _SOURCE_NOTE
        is_in_use = folder.is_dir() and any(folder.iterdir())
        if is_in_use and not (note.is_file() and note.read_text() == url):
            raise InputError(f"{folder} holds something other than this title; choose another --out")

        self.files: dict[Path, str] = {}
        """By its path in the folder: the URL of each file to fetch."""
        self._texts: dict[str, bytes] = {}
        """By name: the copy's manifests, with the one that is played last."""
        self._optional: dict[str, str] = {}
        """By URL: what each file is that the title can do without."""
        self._shared_depth = 0
        """How many steps at the start of each URL are left out of its path in the folder."""
        data, url = self._manifest(url)
        with naming(url):
            manifest = parse_manifest(data, url)
            if is_playlist(data):
                self._plan_hls(manifest, HlsCopy(manifest, data, url, self._manifest))
            else:
                self._plan_dash(manifest, data)
        self.warnings = [f"not fetched: {each.fault}" for each in manifest.representations if each.fault]

    def _plan_hls(self, manifest: Manifest, playlists: HlsCopy) -> None:
        remote = [file for file in _files_of(manifest) if file.url not in playlists.playlist_urls]
        remote += [_RemoteFile(url, "a key, without which it cannot be decrypted") for url in playlists.keys]
        urls = [file.url for file in remote]
        self._shared_depth = _shared_depth(urls)
        places = {url: self._local(url) for url in urls}
        self._texts = playlists.written(places)
        self._place_files(remote, [urljoin(_LOCAL, places[url]) for url in urls])

    def _plan_dash(self, manifest: Manifest, data: bytes) -> None:
        remote = _files_of(manifest)
        base_urls = [each.base_url for each in manifest.representations]
        self._shared_depth = _shared_depth([file.url for file in remote] + base_urls)
        text = self._localised(parse_document(data), manifest)
        self._texts = {"manifest.mpd": text}
        # Each file goes where the copy's own MPD will look for it.
        local = _files_of(parse_manifest(text, _LOCAL + "manifest.mpd"))
        self._place_files(remote, [file.url for file in local])

    def _place_files(self, remote: list[_RemoteFile], local_urls: list[str]) -> None:
        """Gives each file the path that its URL in the copy stands for."""
        needed = {file.url for file in remote if not file.optional_as}
        self._optional = {file.url: file.optional_as for file in remote if file.url not in needed}
        for file, local_url in zip(remote, local_urls, strict=True):
            if not local_url.startswith(_LOCAL):
                raise InputError(f"{file.url[:200]} cannot be given a place in the folder; nothing was fetched")
            # The first two parts are those of `_LOCAL`.
            path = self._folder.joinpath(*_parts(local_url)[2:])
            if self.files.setdefault(path, file.url) != file.url:
                raise InputError("its segments differ only in their query, so they cannot be kept as files")

    def _get(self, url: str, headers: dict[str, str]) -> requests.Response:
        """Makes a request. Each thread has its own connections, and all share the cookies."""
        if not hasattr(self._sessions, "session"):
            self._sessions.session = requests.Session()
            self._sessions.session.cookies = self._cookies
        response: requests.Response = self._sessions.session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        return response

    def _manifest(self, url: str) -> tuple[bytes, str]:
        """Returns a manifest, and its URL after any redirects."""
        data = b""
        try:
            with self._get(url, {}) as response:
                response.raise_for_status()
                for chunk in response.iter_content(2**20):
                    data += chunk
                    if len(data) > MAX_MANIFEST_BYTES:
                        break
                return data, response.url
        except requests.RequestException as error:
            raise RunError(f"cannot get {url}: {error}") from None

    def _local(self, url: str) -> str:
        """Returns a URL's place in the copy, relative to the folder."""
        path = "/".join(quote(part) for part in _parts(url)[self._shared_depth :])
        if path and urlsplit(url).path.endswith("/"):
            path += "/"
        return "./" + path

    def _localised(self, root: Element, manifest: Manifest) -> bytes:
        """Returns the MPD with one relative BaseURL in each representation, and no other."""
        elements: list[Element] = []
        for period in children(root, "Period"):
            for adaptation_set in children(period, "AdaptationSet"):
                elements += children(adaptation_set, "Representation")
        for element in list(root.iter("{*}BaseURL", "{*}Location")):
            parent = element.getparent()
            assert parent is not None
            parent.remove(element)
        for element, representation in zip(elements, manifest.representations, strict=True):
            base = etree.Element(element.tag.removesuffix("Representation") + "BaseURL")
            base.text = self._local(representation.base_url)
            element.insert(_base_url_position(element), base)
        for element, representation in zip(elements, manifest.representations, strict=True):
            _make_relative(element, representation.base_url)
        return etree.tostring(root, xml_declaration=True, encoding="UTF-8")

    def download(self, advance: Callable[[], None]) -> Path:
        """Fetches the files that are not there yet, and returns the manifest. It calls `advance` after each file."""
        (self._folder / _SOURCE_NOTE).write_text(self._source_url)
        pool = ThreadPoolExecutor(_AT_ONCE)
        try:
            for _ in pool.map(self._download, self.files, self.files.values()):
                advance()
        finally:
            pool.shutdown(cancel_futures=True)
        for name, text in self._texts.items():
            (self._folder / name).write_bytes(text)
        return self._folder / list(self._texts)[-1]

    def _download(self, path: Path, url: str) -> None:
        """Fetches one file, or the rest of it. Until it is whole it is NAME.part, with its version in NAME.part-of."""
        partial = path.with_name(path.name + ".part")
        version_file = path.with_name(path.name + ".part-of")
        if not all(each.resolve().is_relative_to(self._folder.resolve()) for each in (path, partial, version_file)):
            raise InputError(f"{path} leads out of the folder through a link")
        if path.is_file():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        held_bytes = 0
        if partial.exists() and version_file.exists() and version_file.read_text():
            held_bytes = partial.stat().st_size
        # The last byte held is fetched again, so that the range can be met even if the file was complete.
        resume_at = held_bytes - 1
        headers = {"accept-encoding": "identity"}
        if held_bytes:
            headers["range"] = f"bytes={resume_at}-"
            headers["if-range"] = version_file.read_text()
        try:
            with self._get(url, headers) as response:
                if response.status_code in _ABSENT and url in self._optional:
                    self.warnings.append(f"{url} gave status {response.status_code}. It is {self._optional[url]}.")
                    return
                response.raise_for_status()
                resumed = response.status_code == 206
                if resumed and not response.headers.get("content-range", "").startswith(f"bytes {resume_at}-"):
                    raise RunError(f"cannot get {url}: the server sent the wrong part")
                with partial.open("r+b" if resumed else "wb") as file:
                    version_file.write_text(_resumable_version(response))
                    if resumed:
                        file.seek(resume_at)
                    for chunk in response.iter_content(2**16):
                        file.write(chunk)
        except requests.RequestException as error:
            lasting = error.response is not None and error.response.status_code in _ABSENT
            advice = "The title cannot be played without it" if lasting else "Run this again to resume"
            raise RunError(f"cannot get {url}: {error}. {advice}") from None
        partial.rename(path)
        version_file.unlink()


def _resumable_version(response: requests.Response) -> str:
    """Returns what to send as If-Range to resume this response, or nothing if it cannot be resumed."""
    if "content-encoding" in response.headers:
        # What was unpacked on the way cannot be resumed by its position.
        return ""
    return response.headers.get("etag") or response.headers.get("last-modified", "")


def _base_url_position(representation: Element) -> int:
    """Returns where a BaseURL goes among a Representation's children: before its segments and sub-representations."""
    for position, child in enumerate(representation):
        if etree.QName(child).localname.startswith(("Segment", "SubRep")):
            return position
    return len(representation)


def _make_relative(representation: Element, base_url: str) -> None:
    """Makes the absolute addresses that a representation uses, its own or inherited, relative to its base."""
    elements: list[Element] = []
    for level in [representation, *representation.iterancestors()]:
        for holder in level.iterchildren("{*}SegmentTemplate", "{*}SegmentList", "{*}SegmentBase"):
            elements += holder.iter()
    for element in elements:
        for name in ("media", "initialization", "sourceURL"):
            reference = element.get(name, "").strip()
            # An absolute address starts with a slash or with a scheme.
            if re.match(r"/|[A-Za-z][\w+.-]*:", reference):
                target = _as_path(urljoin(base_url, reference))
                base = _as_path(urljoin(base_url, "."))
                element.set(name, "./" + posixpath.relpath(target, base))


def _as_path(url: str) -> str:
    """Returns a URL as a path whose first folder is the host."""
    split = urlsplit(url)
    return f"/{split.netloc.replace(':', '_')}{split.path}"
