"""What a mirror needs to know of an HLS title: its files, and playlists that name them where they will lie."""

from collections import Counter
from collections.abc import Callable

from dashcore.manifest import Manifest, require_on_demand
from dashcore.manifest.playlist import playlist_of, with_references
from dashcore.manifest.segments import resolve
from dashcore.text import naming
from origin.publishing.settings import MULTIVARIANT


class HlsCopy:
    """A title's playlists, all of which have been fetched."""

    def __init__(self, manifest: Manifest, data: bytes, url: str, get: Callable[[str], tuple[bytes, str]]) -> None:
        """`get` gives a playlist, and the URL from which it came."""
        self._texts = {resolve(url, ""): (data, url)}
        self.playlist_urls = {*self._texts, *(each.base_url for each in manifest.representations)}
        for each in manifest.representations:
            if each.segments is None:
                with manifest.reading(each), naming(each.base_url):
                    text = self._texts.get(each.base_url) or get(each.base_url)
                    each.read_index(*text)
                    self._texts[each.base_url] = text
                with naming(each.base_url):
                    require_on_demand(manifest)
        listed = (playlist_of(each.segments) for each in manifest.representations)
        keys = sorted({key for each in listed if each for key in each.keys if key.startswith("http")})
        # Keys that differ only in their query cannot be files, and stay where they are.
        paths = Counter(key.partition("?")[0] for key in keys)
        self.keys = [key for key in keys if paths[key.partition("?")[0]] == 1]
        self._names = {url: f"playlist{at}.m3u8" if at else MULTIVARIANT for at, url in enumerate(self._texts)}

    def written(self, places: dict[str, str]) -> dict[str, bytes]:
        """By name, the first last. `places` has each file's URL, with its place in the folder. Others keep theirs."""
        known = places | self._names

        def localised(data: bytes, url: str) -> bytes:
            return with_references(data, lambda reference: known.get(found := resolve(url, reference), found))

        return {self._names[url]: localised(*self._texts[url]) for url in reversed(self._texts)}
