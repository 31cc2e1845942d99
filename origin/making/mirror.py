"""Copies a published title into a folder that `video =` can name.

A file's place is made from its URL, and a URL that could lead out of the folder is refused before anything is
written. A file gets its name only when it is whole, and the manifest comes last.
"""

import os
import posixpath
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote, urljoin, urlsplit

import requests
from lxml import etree

from dashcore.errors import InputError, RunError
from dashcore.manifest import MAX_MANIFEST_BYTES, Manifest, parse_manifest
from dashcore.manifest.document import Element, children, parse_document
from dashcore.manifest.playlist import is_playlist
from dashcore.net.client import parse_site
from dashcore.text import naming
from origin.making.mirror_hls import HlsCopy
from origin.titles.title import MAX_FILES

_TIMEOUT_S = 30
_AT_ONCE = 4
_ABSENT = (401, 403, 404, 410)
_LOCAL = "http://mirror/title/"
_SOURCE_NOTE = ".source"


def folder_name(url: str) -> str:
    parse_site(url)
    return re.sub(r"[^\w-]+", "-", Path(urlsplit(url).path).stem).strip("-") or "video"


def _urls(manifest: Manifest) -> list[tuple[str, str]]:
    """Each with what it is, if the title can be played without it."""
    if sum(len(each.segments or ()) for each in manifest.representations) > MAX_FILES:
        raise InputError(f"the title has more than the limit of {MAX_FILES:,} segments over all rungs")
    urls = []
    for period in manifest.periods:
        played = period.played
        for each in period.representations:
            spare = "" if each in played else f"a file of the {each.kind} track {each.id!r}, which is not played"
            own = [location.url for location in (*each.inits, each.index) if location]
            if each.segments is None and each.index:
                own.append(each.file_url)
            own += [each.segments[index].url for index in range(len(each.segments))] if each.segments else []
            urls += [(url, spare) for url in own]
            if len(each.segments or ()) > 1 and own[-1] != own[-2]:
                urls[-1] = own[-1], spare or f"the last segment of {each.id!r}, so that track ends before it"
    return urls


def _parts(url: str) -> list[str]:
    """The host, then the folders and the name."""
    split = urlsplit(url)
    parts = [split.netloc.replace(":", "_"), *(unquote(part) for part in split.path.split("/")[1:] if part)]
    unsafe = any(part in (".", "..") or re.search(r"[/\\\0]|^[A-Za-z]:", part) for part in parts)
    if unsafe or split.scheme not in ("http", "https"):
        raise InputError(f"the manifest names {url[:200]}, which is not a file on a web server; nothing was fetched")
    return parts


class Mirror:
    """Copies a title from a web server into a folder."""

    def __init__(self, url: str, folder: Path) -> None:
        parse_site(url)
        self._folder, self._asked = folder, url
        self._sessions, self._cookies = threading.local(), requests.cookies.RequestsCookieJar()
        note = folder / _SOURCE_NOTE
        if folder.is_dir() and any(folder.iterdir()) and not (note.is_file() and note.read_text() == url):
            raise InputError(f"{folder} holds something other than this title; choose another --out")
        data, url = self._manifest(url)
        with naming(url):
            manifest = parse_manifest(data, url)
            hls = HlsCopy(manifest, data, url, self._manifest) if is_playlist(data) else None
            listed = [pair for pair in _urls(manifest) if not hls or pair[0] not in hls.playlist_urls]
            listed += [(key, "a key, without which it cannot be decrypted") for key in (hls.keys if hls else ())]
            remote, needed = [each for each, _ in listed], {each for each, spare in listed if not spare}
            self._spare = {each: spare for each, spare in listed if each not in needed}
            self.warnings = [f"not fetched: {each.fault}" for each in manifest.representations if each.fault]
            # A name is put after each URL, so that only folders are compared.
            urls = remote if hls else [*remote, *(each.base_url for each in manifest.representations)]
            everything = [_parts(urljoin(each, "name"))[:-1] for each in urls]
            self._shared = len(os.path.commonprefix(everything))  # noqa: RUF071 - of lists of parts, not of text
            if hls:
                places = {each: self._local(each) for each in remote}
                self._texts, local = hls.written(places), [urljoin(_LOCAL, places[each]) for each in remote]
            else:
                self._texts = {"manifest.mpd": (text := self._localised(parse_document(data), manifest))}
                local = [place for place, _ in _urls(parse_manifest(text, _LOCAL + "manifest.mpd"))]
            self.files: dict[Path, str] = {}
            for source, place in zip(remote, local, strict=True):
                if not place.startswith(_LOCAL):
                    raise InputError(f"{source[:200]} cannot be given a place in the folder; nothing was fetched")
                if self.files.setdefault(folder.joinpath(*_parts(place)[2:]), source) != source:
                    raise InputError("its segments differ only in their query, so they cannot be kept as files")

    def _get(self, url: str, headers: dict[str, str]) -> requests.Response:
        if not hasattr(self._sessions, "session"):
            self._sessions.session = requests.Session()
            self._sessions.session.cookies = self._cookies
        response: requests.Response = self._sessions.session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        return response

    def _manifest(self, url: str) -> tuple[bytes, str]:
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
        """Relative to the folder."""
        is_folder = urlsplit(url).path.endswith("/")
        path = "/".join(quote(part) for part in _parts(url)[self._shared :])
        return "./" + path + ("/" if is_folder and path else "")

    def _localised(self, root: Element, manifest: Manifest) -> bytes:
        """The manifest with one relative BaseURL in each representation, and no other."""
        elements = [
            element
            for period in children(root, "Period")
            for parent in children(period, "AdaptationSet")
            for element in children(parent, "Representation")
        ]
        for element in list(root.iter("{*}BaseURL", "{*}Location")):
            parent = element.getparent()
            assert parent is not None
            parent.remove(element)
        for element, representation in zip(elements, manifest.representations, strict=True):
            base = etree.Element(element.tag.removesuffix("Representation") + "BaseURL")
            base.text = self._local(representation.base_url)
            own = (
                at for at, child in enumerate(element) if etree.QName(child).localname.startswith(("Segment", "SubRep"))
            )
            element.insert(next(own, len(element)), base)
        for element, representation in zip(elements, manifest.representations, strict=True):
            self._relate(element, representation.base_url)
        return etree.tostring(root, xml_declaration=True, encoding="UTF-8")

    def _relate(self, element: Element, base_url: str) -> None:
        """Makes the absolute addresses that a representation uses, its own or inherited, relative to its base."""
        levels = [element, *element.iterancestors()]
        holders = [
            each
            for level in levels
            for each in level.iterchildren("{*}SegmentTemplate", "{*}SegmentList", "{*}SegmentBase")
        ]
        for each in (each for holder in holders for each in holder.iter()):
            for name in "media", "initialization", "sourceURL":
                reference = each.get(name, "").strip()
                if re.match(r"/|[A-Za-z][\w+.-]*:", reference):
                    there, here = urlsplit(urljoin(base_url, reference)), urlsplit(urljoin(base_url, "."))
                    paths = (f"/{split.netloc.replace(':', '_')}{split.path}" for split in (there, here))
                    each.set(name, "./" + posixpath.relpath(*paths))

    def download(self, advance: Callable[[], None]) -> Path:
        """Returns the manifest."""
        (self._folder / _SOURCE_NOTE).write_text(self._asked)
        pool = ThreadPoolExecutor(_AT_ONCE)
        try:
            for _ in pool.map(self._download, self.files, self.files.values()):
                advance()
        finally:
            pool.shutdown(cancel_futures=True)
        for name, text in self._texts.items():
            (self._folder / name).write_bytes(text)
        return self._folder / name

    def _download(self, path: Path, url: str) -> None:
        partial, tag = path.with_name(path.name + ".part"), path.with_name(path.name + ".part-of")
        if not all(each.resolve().is_relative_to(self._folder.resolve()) for each in (path, partial, tag)):
            raise InputError(f"{path} leads out of the folder through a link")
        if path.is_file():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        held = partial.stat().st_size if partial.exists() and tag.exists() and tag.read_text() else 0
        # The last byte held is fetched again, so that the range can be met even if the file was complete.
        resume = {"range": f"bytes={held - 1}-", "if-range": tag.read_text()} if held else {}
        try:
            with self._get(url, {"accept-encoding": "identity", **resume}) as response:
                if response.status_code in _ABSENT and url in self._spare:
                    self.warnings.append(f"{url} gave status {response.status_code}. It is {self._spare[url]}.")
                    return
                response.raise_for_status()
                resumed = response.status_code == 206
                if resumed and not response.headers.get("content-range", "").startswith(f"bytes {held - 1}-"):
                    raise RunError(f"cannot get {url}: the server sent the wrong part")
                with partial.open("r+b" if resumed else "wb") as file:
                    # What was unpacked on the way cannot be resumed by its position.
                    version = response.headers.get("etag") or response.headers.get("last-modified", "")
                    tag.write_text("" if "content-encoding" in response.headers else version)
                    file.seek(held - 1 if resumed else 0)
                    for chunk in response.iter_content(2**16):
                        file.write(chunk)
        except requests.RequestException as error:
            lasting = error.response is not None and error.response.status_code in _ABSENT
            advice = "The title cannot be played without it" if lasting else "Run this again to resume"
            raise RunError(f"cannot get {url}: {error}. {advice}") from None
        partial.rename(path)
        tag.unlink()
