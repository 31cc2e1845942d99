"""Says where one file of a title is on each pathway.

The servers of a run have the same paths. An MPD's BaseURLs differ in how their URLs start. A backup variant of HLS has
a playlist of its own, whose segments may have any names, so they are matched by their place in it.

A backup is a variant with the same bandwidth, codecs and resolution. Its segments must have the same times, and in a
live stream the same sequence numbers.
"""

from typing import NamedTuple

from dashcore.manifest import Location, Manifest, Representation
from dashcore.manifest.hls import Variant
from dashcore.manifest.model import Mirrors
from dashcore.manifest.playlist import PlaylistSegments, read_playlist
from players.session.pathways import Pathways

_SAME_TIME_S = 0.5
"""Segments of two playlists are alike if their times differ by less. This is our choice."""


class Route(NamedTuple):
    """What to ask one pathway for."""

    location: Location
    playlist_of: Representation | None = None
    """If this is set, the location is that rung's playlist, which must be read to find the file."""


class _Listing(NamedTuple):
    """Where a playlist lists a segment, or the first segment that needs an init segment."""

    rung: Representation
    sequence_number: int
    start_s: float
    duration_s: float
    is_init: bool


class TitleMirrors:
    """The alternatives that one title's manifest offers."""

    def __init__(self, pathways: Pathways) -> None:
        self._pathways = pathways
        self._mirrors: Mirrors = {}
        self._playlists: dict[tuple[Representation, str], PlaylistSegments] = {}
        """By rung and pathway."""
        self._listings: dict[Location, _Listing] = {}

    def learn(self, manifest: Manifest) -> None:
        """Takes the alternatives from a manifest, or from a live one's latest version."""
        self._mirrors |= manifest.mirrors

    def take_playlist(self, rung: Representation, pathway: str, body: bytes, url: str) -> None:
        """Keeps the playlist that a pathway has sent for a rung, if that rung has backups."""
        if not isinstance(rung, Variant) or rung.base_url not in self._mirrors or self._pathways.is_own(url):
            return
        playlist = read_playlist(body, url, rung.imports, self._playlists.get((rung, pathway)))
        self._playlists[rung, pathway] = playlist
        for index in reversed(range(len(playlist))):
            if playlist.is_gap(index):
                continue
            listing = _Listing(
                rung=rung,
                sequence_number=playlist.sequence + index,
                start_s=playlist.timeline.start_s(index),
                duration_s=playlist.timeline.duration_s(index),
                is_init=False,
            )
            self._listings[playlist[index]] = listing
            if init := playlist.init_of(index):
                self._listings[init] = listing._replace(is_init=True)

    def routes(self, location: Location, is_mirrored: bool) -> dict[str, Route]:
        """Returns by pathway what to ask for. Unless it `is_mirrored`, the manifest's alternatives do not apply."""
        pathways = self._pathways
        url, byte_range = location
        urls = {}
        if self._mirrors and is_mirrored and not pathways.is_own(url):
            if listing := self._listings.get(location):
                return self._listed_routes(listing)
            urls = self._mirrored_urls(url)
        if pathways.are_given:
            own_url = next(filter(pathways.is_own, (url, *urls.values())), None)
            urls = pathways.urls_of(own_url) if own_url else {}
        if not urls:
            return {pathways.server_of(url): Route(location)}
        return {name: Route(Location(each, byte_range)) for name, each in urls.items()}

    def _mirrored_urls(self, url: str) -> dict[str, str]:
        start = max((each for each in self._mirrors if url.startswith(each)), key=len, default=None)
        if start is None:
            return {}
        rest = url.removeprefix(start)
        return self._pathways.with_clones({name: other + rest for name, other in self._mirrors[start].items()})

    def _listed_routes(self, listing: _Listing) -> dict[str, Route]:
        routes = {}
        for name, playlist_url in self._mirrored_urls(listing.rung.base_url).items():
            playlist = self._playlists.get((listing.rung, name))
            found = None if playlist is None else _find(listing, playlist)
            if found:
                routes[name] = Route(Location(self._pathways.as_cloned(name, found.url), found.byte_range))
            else:
                routes[name] = Route(Location(playlist_url), playlist_of=listing.rung)
        return routes


def _find(listing: _Listing, playlist: PlaylistSegments) -> Location | None:
    """Returns the file that another playlist has in the same place: by number if it is live, and else by time."""
    if not playlist:
        return None
    if listing.rung.is_live:
        index = listing.sequence_number - playlist.sequence
        if listing.is_init:
            index = max(index, 0)
    else:
        index = playlist.timeline.index_at_s(listing.start_s + listing.duration_s / 2)
    if not 0 <= index < len(playlist) or playlist.is_gap(index):
        return None
    if listing.is_init:
        return playlist.init_of(index)
    if abs(playlist.timeline.duration_s(index) - listing.duration_s) > _SAME_TIME_S:
        return None
    if not listing.rung.is_live and abs(playlist.timeline.start_s(index) - listing.start_s) > _SAME_TIME_S:
        return None
    return playlist[index]
