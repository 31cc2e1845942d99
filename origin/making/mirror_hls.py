"""What a mirror needs to know of an HLS title: its files, and playlists that name them where they will lie."""

from collections import Counter
from collections.abc import Callable

from dashcore.manifest import Manifest, require_on_demand
from dashcore.manifest.playlist import plain_lines, playlist_of, with_references
from dashcore.manifest.segments import resolve
from dashcore.text import naming
from origin.publishing.settings import MULTIVARIANT


class HlsCopy:
    """A title's playlists, all of which have been fetched."""

    def __init__(self, manifest: Manifest, data: bytes, url: str, get: Callable[[str], tuple[bytes, str]]) -> None:
        """`data` is the playlist at `url`. `get` fetches another, and returns it with its URL after any redirects."""
        # By the URL that names it: each playlist, and the URL from which it came.
        self._texts = {resolve(url, ""): (data, url)}
        _, self._variables = plain_lines(data, url)
        self.playlist_urls = {*self._texts, *(each.base_url for each in manifest.representations)}
        for each in manifest.representations:
            if each.segments is None:
                with manifest.reading(each), naming(each.base_url):
                    text = self._texts.get(each.base_url) or get(each.base_url)
                    each.read_index(*text)
                    self._texts[each.base_url] = text
                with naming(each.base_url):
                    require_on_demand(manifest)
            if playlist := playlist_of(each.segments):
                with naming(each.base_url):
                    playlist.require_all_named()
        self.keys = _key_urls(manifest)
        self._names = {}
        for number, playlist_url in enumerate(self._texts):
            self._names[playlist_url] = f"playlist{number}.m3u8" if number else MULTIVARIANT

    def written(self, places: dict[str, str]) -> dict[str, bytes]:
        """Returns the copy's playlists by name, with the multivariant one last.

        `places` has each file's URL, with its place in the folder. Any other file keeps its URL.
        """
        known = places | self._names

        def localised(data: bytes, url: str) -> bytes:
            def new_reference(reference: str) -> str:
                absolute = resolve(url, reference)
                return known.get(absolute, absolute)

            # A copy has no query to take a variable from, so all are written out.
            lines, _ = plain_lines(data, url, self._variables)
            return with_references("\n".join(lines).encode(), new_reference)

        return {self._names[url]: localised(*self._texts[url]) for url in reversed(self._texts)}


def _key_urls(manifest: Manifest) -> list[str]:
    """Returns the URLs of the encryption keys that can be copied."""
    urls: set[str] = set()
    for representation in manifest.representations:
        playlist = playlist_of(representation.segments)
        if playlist:
            urls.update(url for url in playlist.keys if url.startswith("http"))
    # Keys that differ only in their query cannot be files, and stay where they are.
    path_counts = Counter(url.partition("?")[0] for url in urls)
    return [url for url in sorted(urls) if path_counts[url.partition("?")[0]] == 1]
