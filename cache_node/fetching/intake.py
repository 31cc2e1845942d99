"""What becomes of a whole response: a manifest is rewritten and learnt, and what may be kept gets its lifetime."""

import math

from cache_node.entry import Entry, Key
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.http import freshness, semantics
from cache_node.http.url_rewriting import Home
from cache_node.knowledge.catalog import Catalog, Place, prelude_paths
from cache_node.manifests.rewriting import rewritten
from cache_node.manifests.sniffing import Sniffed, sniff, text_of
from cache_node.settings import CacheSettings
from cache_node.storage.store import Store, item_of

_MANIFEST_S = 1.0
"""The lifetime of a static manifest that states none. It may be replaced at any time, and is cheap to confirm."""
_LIVE_SEGMENT_S = 600.0
"""A stream that restarts may use its names again, and the cache need not see that."""


def _starts_a_manifest(entry: Entry) -> bool:
    return entry.headers.get("content-range", "").startswith("bytes 0-") and sniff(entry) is not Sniffed.OTHER


class Intake:
    """Takes responses into the catalog and the store."""

    def __init__(self, settings: CacheSettings, home: Home, store: Store, catalog: Catalog, shares: bool) -> None:
        """With `shares`, segments are stored elsewhere."""
        self._home, self._store, self._catalog, self._shares = home, store, catalog, shares
        self._manifest_s = _MANIFEST_S if settings.among_strangers else freshness.DAY_S

    def take(self, flight: SharedFetch, entry: Entry, now_s: float) -> Key | None:
        """Returns a further part of an index, if one is needed."""
        place, further = self._catalog.locate(flight.key), None
        kind = sniff(entry) if flight.may_be_manifest else Sniffed.OTHER
        guessed_s, most_s = None, math.inf
        # What a segment was redirected to may be anything, such as a page to log in on.
        if place and entry.status in freshness.WITH_CONTENT and flight.key not in self._catalog.finder.moved_from:
            guessed_s = _LIVE_SEGMENT_S if place.is_live and place.position is not None else freshness.DAY_S
        if kind is not Sniffed.OTHER:
            self._rewrite(flight, entry, kind)
            learnt = self._catalog.learn(entry, flight.site)
            entry.is_manifest = bool(learnt and learnt.static)
            if entry.is_manifest and flight.stale and not semantics.same_version(flight.stale.headers, entry.headers):
                self._doubt_segments(flight.key, place)
            guessed_s, most_s = self._manifest_s if entry.is_manifest else 0.0, learnt.most_s if learnt else math.inf
        elif (place and place.is_playlist) or (not place and _starts_a_manifest(entry)):
            guessed_s = 0.0
        elif place and place.position is None and place.is_index and entry.status == (206 if flight.key.range else 200):
            further = self._catalog.learn_index(place.ladder, place.rung, entry.body())
        stated_s = freshness.stated_lifetime_s(entry.headers)
        if guessed_s is None:
            guessed_s = freshness.guessed_lifetime_s(entry.status, entry.headers)
        entry.lifetime_s = min(guessed_s if stated_s is None else stated_s, most_s)
        worthwhile = entry.lifetime_s or semantics.validators(entry.headers)
        if flight.storable and worthwhile:
            self._keep(flight, entry, place if entry.status in freshness.WITH_CONTENT else None, kind, now_s)
        return further and Key(flight.key.target, further.range)

    def _doubt_segments(self, manifest: Key, place: Place | None) -> None:
        """A title's manifest was replaced, and so perhaps its segments. Those whose lifetime we guessed go stale."""
        for title in [place.ladder.title] if place else self._catalog.titles_at(manifest.target):
            for entry in self._store.of_title(title.target, prelude_paths(title)):
                if freshness.stated_lifetime_s(entry.headers) is None:
                    entry.lifetime_s = 0.0

    def _rewrite(self, flight: SharedFetch, entry: Entry, kind: Sniffed) -> None:
        if entry.site is None and "no-transform" not in freshness.directives(entry.headers.get("cache-control", "")):
            body = rewritten(text_of(entry), kind, self._home, flight.key.target, flight.site)
            if body is not None:
                entry.rewrite(body, flight.site)
            elif self._home.is_own(flight.site):
                # It needed no change only because the client called the cache by the origin's name.
                entry.site = flight.site

    def _keep(self, flight: SharedFetch, entry: Entry, place: Place | None, kind: Sniffed, now_s: float) -> None:
        item = item_of(entry, place, now_s, len(flight.readers), flight.early)
        unknown = not place and kind is Sniffed.OTHER and entry.status in freshness.WITH_CONTENT
        takes_slot = item.index is not None or (unknown and not self._store.capacity.in_segments)
        if not flight.superseded and not (takes_slot and self._shares):
            self._store.add(entry, item, flight.client_headers, takes_slot)

    def freshen(self, stored: Entry, confirmation: Entry) -> None:
        """A response to HEAD that shows the same version renews the stored one (RFC 9111, section 4.3.5)."""
        renewed = stored.refreshed(confirmation.headers, {}).headers
        if freshness.storable({}, stored.status, renewed) and renewed.get("vary") == stored.headers.get("vary"):
            stated_s = freshness.stated_lifetime_s(renewed)
            stored.headers, stored.born_s = renewed, confirmation.born_s
            stored.lifetime_s = stored.lifetime_s if stated_s is None else stated_s
