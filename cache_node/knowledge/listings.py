"""The latest copy of each manifest that has come from upstream, as a listing of its names.

This is kept apart from the catalog, which knows only what can be played, and ties a media playlist to the multivariant
one that led to it. A listing needs nothing but its own manifest. To forget one costs hits, and never correctness.
"""

import hashlib
import re
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from cache_node.entry import Entry, Key
from cache_node.http import freshness, variants
from cache_node.http.url_rewriting import site_of
from cache_node.manifests.listing import Listing, Name
from cache_node.manifests.mentions import Copy, Mention
from cache_node.manifests.mpd_listing import MpdListing
from cache_node.manifests.playlist_listing import PlaylistListing, tags_with_parts
from cache_node.manifests.sniffing import Sniffed, text_of
from dashcore.errors import InputError
from dashcore.fetch import Headers
from dashcore.http.urls import plain_path
from dashcore.manifest import parse_manifest
from dashcore.manifest.variables import Variables

# The limit, and the rough costs in memory that are counted against it. They are our choice.
LISTINGS_BYTES = 16_000_000
_BYTES_PER_LISTING = 10_000
_BYTES_PER_MANIFEST_BYTE = 4
_BYTES_PER_NAME = 1000
MAX_MENTIONS = 4
"""Of one object, each by another manifest, as when DASH and HLS share their segments. Our choice."""

_QUERY = re.compile(rb"""\?[^\s"'<>]*""")


def _copy_of(entry: Entry, text: bytes, request: Headers, asked_s: float, now_s: float) -> Copy:
    age_s = freshness.seconds(entry.headers.get("age", ""))
    # Viewers may differ in their tokens, and in their name for the cache.
    common_text = _QUERY.sub(b"", text.replace(site_of(request).encode(), b""))
    return Copy(
        target=entry.key.target,
        variant=variants.variant(variants.varied_names(entry.headers), request),
        digest=hashlib.blake2b(common_text, digest_size=16).digest(),
        etag=entry.headers.get("etag", "").removeprefix("W/"),
        last_modified=entry.headers.get("last-modified", ""),
        earliest_s=asked_s - age_s,
        latest_s=now_s - age_s,
    )


class _Kept(NamedTuple):
    """A listing in memory."""

    listing: Listing
    text: bytes
    weight_bytes: int


class Listings:
    """Reads manifests into listings, and keeps the latest of each within a limit on memory."""

    def __init__(self, origin_s: Callable[[], float], imports_of: Callable[[Key], Variables]) -> None:
        """`origin_s` returns the time of day at the origin, and `imports_of` the variables that a playlist may use."""
        self._imports_of = imports_of
        self._origin_s = origin_s
        self._listings: OrderedDict[str, _Kept] = OrderedDict()
        """By target, the latest last."""
        self._weight_bytes = 0

    def latest(self, target: str) -> Listing | None:
        """Returns the listing of the manifest that last came under this target, if it is remembered."""
        return self._listings[target].listing if target in self._listings else None

    def mentions(self, key: Key) -> dict[str, Mention]:
        """Returns what the latest manifests say of an object, by each one's path."""
        name = Name.of(key)
        found: dict[str, Mention] = {}
        for target, kept in reversed(self._listings.items()):
            if len(found) < MAX_MENTIONS and (mention := kept.listing.mention(name)):
                found.setdefault(plain_path(target), mention)
        return found

    def read(self, entry: Entry, kind: Sniffed, request: Headers, asked_s: float, now_s: float) -> Listing:
        """Reads and keeps a manifest that was asked for at `asked_s`. One that cannot be read lists nothing."""
        text = text_of(entry)
        copy = _copy_of(entry, text, request, asked_s, now_s)
        kept = self._listings.get(copy.target)
        if kept and kept.text == text and not kept.listing.live and not copy.differs_from(kept.listing.copy):
            self._listings.move_to_end(copy.target)
            return kept.listing
        try:
            listing = self._parse(copy, text, kind, site_of(request))
        except InputError:
            listing = Listing(copy)
        self._keep(listing, text)
        return listing

    def _parse(self, copy: Copy, text: bytes, kind: Sniffed, site: str) -> Listing:
        if kind is Sniffed.MPD:
            manifest = parse_manifest(text, site + copy.target, live=True)
            lists_each = b"SegmentTimeline" in text or b"SegmentURL" in text
            return MpdListing(copy, manifest, site, lists_each, self._origin_s())
        tags = tags_with_parts(text, site + copy.target, self._imports_of(Key(copy.target)))
        if tags["playlists"]:
            return Listing(copy)
        return PlaylistListing(copy, tags, site)

    def _keep(self, listing: Listing, text: bytes) -> None:
        target = listing.copy.target
        if target in self._listings:
            self._weight_bytes -= self._listings.pop(target).weight_bytes
        weight_bytes = _BYTES_PER_LISTING + _BYTES_PER_MANIFEST_BYTE * len(text) + _BYTES_PER_NAME * listing.size
        self._listings[target] = _Kept(listing, text, weight_bytes)
        self._weight_bytes += weight_bytes
        while self._weight_bytes > LISTINGS_BYTES and len(self._listings) > 1:
            _, forgotten = self._listings.popitem(last=False)
            self._weight_bytes -= forgotten.weight_bytes
