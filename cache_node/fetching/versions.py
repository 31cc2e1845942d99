"""Keeps the cache from serving one object as another, when the origin uses a name again.

A player learns a name from a manifest, and that manifest passes through the cache first. So each fetch notes how the
latest manifests mention its name, and each manifest that arrives is held against those notes before any client sees it.
What is stored and what is still being fetched are treated alike.

    the evidence                                       what becomes of the objects
    the name is mentioned as another object            it is dropped, whatever lifetime the origin gave it
    the manifest is of another title or broadcast      all of the title's are dropped, likewise
    the manifest has changed, or one object has        those with a guessed lifetime must be confirmed before use
    none: a title on demand has the same manifest      one segment is confirmed on behalf of all (a spot check)

The titles of a run never change, so a cache in a run keeps no notes.

A spot check asks the origin again for one stored segment that states no lifetime. With a validator that costs a 304,
and without one the segment's bytes. The manifest's last byte waits for the answer, though only briefly.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from cache_node.entry import Entry, Key
from cache_node.fetching.shared_fetch import SharedFetch
from cache_node.http import freshness, semantics
from cache_node.knowledge.catalog import Catalog, KnownTitle, prelude_paths
from cache_node.knowledge.listings import MAX_MENTIONS, Listings
from cache_node.manifests.listing import SLACK_SEGMENTS, Listing, Name
from cache_node.manifests.mentions import Mention, Verdict
from cache_node.manifests.sniffing import Sniffed
from cache_node.storage.store import Store
from dashcore.clock import Clock
from dashcore.fetch import Headers
from dashcore.http import ranges
from dashcore.http.urls import plain_path

# These are our choice.
_TITLE_LIFETIME_S = 3600.0
"""How long an object of a title on demand stays fresh after it came or its title was checked, if it states nothing."""
_CHECK_EVERY_S = 10.0
"""The least time between two spot checks for one manifest, and the least age of the segment that is checked."""
_MAX_CHECK_WAIT_S = 2.0
"""How long a manifest's last byte is held back for a spot check."""
_AGE_RESOLUTION_S = 1.0
"""Age is in whole seconds."""
_ABOUT_THE_VIEWER = (401, 403, 429)
_CHECK_HEADERS = {"cache-control": "max-age=0", semantics.PURPOSE: "prefetch"}
"""A cache above is to ask the origin in its turn, and is not to take the request for a viewer's."""

_Held = Entry | SharedFetch
"""An object that is stored, or on its way."""
Launch = Callable[[Key, Headers, None, Entry], SharedFetch]


@dataclass
class _Notes:
    """What was known of an object when it was fetched, or last judged."""

    asked_s: float
    mentions: dict[str, Mention] = field(default_factory=dict)
    """By the path of the manifest."""
    checked_s: float = 0.0
    """When it was asked for, or when a spot check for its manifest last began."""
    header_names: tuple[str, ...] = ()
    """Of the request that it was fetched for."""


@dataclass
class _SpotCheck:
    """The confirming of one segment, which the manifest's readers wait for."""

    manifest: Key
    release: Callable[[], None]
    has_changed: bool | None = None
    """None until the segment has come, whole and fit to be compared."""


def _has_guessed_lifetime(held: _Held) -> bool:
    return isinstance(held, SharedFetch) or freshness.stated_lifetime_s(held.headers) is None


def _is_other_version(stored: Entry, arrived: Entry) -> bool:
    """Tells whether two responses for one URL differ: by their bytes if they hold the same range, else by headers."""
    if stored.key == arrived.key:
        return stored.size != arrived.size or stored.body() != arrived.body()
    stored_part = ranges.held_by(stored.status, stored.headers)
    arrived_part = ranges.held_by(arrived.status, arrived.headers)
    if stored_part and arrived_part:
        lengths = {stored_part[1], arrived_part[1]} - {"*"}
        if len(lengths) > 1:
            return True
    return not semantics.same_version(stored.headers, arrived.headers)


class VersionGuard:
    """Drops or doubts what is stored or arriving under a name that may have come to mean another object."""

    def __init__(
        self,
        clock: Clock,
        store: Store,
        catalog: Catalog,
        listings: Listings | None,
        running: Collection[SharedFetch],
        launch: Launch,
    ) -> None:
        """`running` is a view of the fetches under way, and `launch` starts one. A run has no `listings`."""
        self._clock = clock
        self._store = store
        self._catalog = catalog
        self._listings = listings
        self._running = running
        self._launch = launch
        self._notes: WeakKeyDictionary[_Held, _Notes] = WeakKeyDictionary()
        self._checks: dict[SharedFetch, _SpotCheck] = {}

    # What the upstream side reports.

    def fetch_started(self, fetch: SharedFetch) -> None:
        """Notes what the fetch's name means just now."""
        if self._listings:
            mentions = self._listings.mentions(self._as_named(fetch.key))
            self._notes[fetch] = _Notes(
                asked_s=fetch.started_s,
                mentions=mentions,
                checked_s=fetch.started_s,
                header_names=tuple(fetch.client_headers),
            )

    def manifest_arrived(self, fetch: SharedFetch, entry: Entry, kind: Sniffed) -> bool:
        """Judges all that a manifest names. Returns false if its Age shows a live one to be older than the last."""
        if not self._listings:
            return True
        previous = self._listings.latest(entry.key.target)
        listing = self._listings.read(entry, kind, fetch.client_headers, fetch.started_s, self._clock.now())
        verdicts = self._judge_names(listing, previous)
        # This also holds for a multivariant playlist, which names no media itself.
        has_changed = previous and not (previous.live or listing.live) and listing.copy.replaces(previous.copy)
        if Verdict.REPLACED in verdicts:
            self._drop(self._of_manifest(entry.key))
        elif Verdict.DOUBT in verdicts or has_changed:
            self._doubt(self._of_manifest(entry.key))
        elif not listing.live:
            self._start_spot_check(fetch, at_once=Verdict.CHECK in verdicts)
        return not (previous and listing.live and listing.copy.latest_s < previous.copy.earliest_s - _AGE_RESOLUTION_S)

    def object_arrived(self, fetch: SharedFetch, entry: Entry) -> None:
        """Holds a whole response that is no manifest against what was stored of it. One change casts doubt on all."""
        notes = self._notes.get(fetch)
        if not notes:
            return
        self._notes[entry] = notes
        on_demand = [mention for mention in notes.mentions.values() if not mention.live]
        if not on_demand or fetch.superseded or entry.status not in freshness.WITH_CONTENT:
            return
        stored = fetch.stale or self._store.latest_part(entry.key.target, fetch.client_headers)
        if not stored or stored.status not in freshness.WITH_CONTENT:
            return
        has_changed = _is_other_version(stored, entry)
        if fetch in self._checks:
            self._checks[fetch].has_changed = has_changed
        if not has_changed:
            return
        self._store.invalidate(entry.key.target)
        # What is in doubt already needs no second warning, which would fall on the objects that came since.
        if not stored.in_doubt:
            for mention in on_demand:
                self._doubt(self._of_manifest(Key(mention.copy.target)) - {fetch})

    def fetch_ended(self, fetch: SharedFetch) -> None:
        """Acts on the outcome, if the fetch was a spot check, and lets the manifest's readers go on."""
        check = self._checks.pop(fetch, None)
        if not check:
            return
        status = fetch.entry.status if fetch.entry else None
        is_about_the_title = status is not None and status < 500 and status not in _ABOUT_THE_VIEWER
        if check.has_changed is False:
            self._renew(check.manifest)
        elif check.has_changed is None and is_about_the_title and not fetch.superseded:
            # The segment is gone, has moved, or may not be stored any more.
            self._doubt(self._of_manifest(check.manifest))
        check.release()

    def drop_title(self, title: KnownTitle) -> None:
        """Drops all of a live stream that has restarted."""
        self._drop(self._of_title(title))

    # Judging the names in a manifest.

    def _as_named(self, key: Key) -> Key:
        """Returns the key that a manifest has for an object, which the origin may have redirected to this one."""
        return self._catalog.finder.moved_from.get(key, key)

    def _held_at(self, paths: list[str]) -> list[_Held]:
        """Returns all that is stored or arriving under these paths, or where the origin has redirected them."""
        wanted = dict.fromkeys(paths)
        for moved, named in self._catalog.finder.moved_from.items():
            if plain_path(named.target) in wanted:
                wanted[plain_path(moved.target)] = None
        held: list[_Held] = [entry for path in wanted for entry in self._store.at_path(path)]
        return held + [fetch for fetch in self._running if plain_path(fetch.key.target) in wanted]

    def _paths_held(self) -> Iterable[str]:
        yield from self._store.paths()
        for key in [*(fetch.key for fetch in self._running), *self._catalog.finder.moved_to]:
            yield plain_path(key.target)

    def _judge_names(self, listing: Listing, previous: Listing | None) -> set[Verdict]:
        """Deals with each object that the listing names, and returns the verdicts that were reached."""
        manifest_path = plain_path(listing.copy.target)
        verdicts = set()
        for held in self._held_at(listing.paths_to_judge(previous, self._paths_held())):
            notes = self._notes.setdefault(held, _Notes(asked_s=0.0))
            old = notes.mentions.get(manifest_path)
            if old and not old.live and not listing.copy.differs_from(old.copy):
                continue
            name = Name.of(self._as_named(held.key))
            new = listing.mention(name)
            if not new:
                continue
            verdict = listing.judge(name, old, new) if old else self._judge_unmentioned(held, notes, listing, new)
            verdicts.add(verdict)
            if verdict in (Verdict.REUSED, Verdict.REPLACED):
                self._drop([held])
            elif verdict is not Verdict.OLDER_COPY:
                notes.mentions.pop(manifest_path, None)
                notes.mentions[manifest_path] = new
                if len(notes.mentions) > MAX_MENTIONS:
                    del notes.mentions[next(iter(notes.mentions))]
        return verdicts

    def _judge_unmentioned(self, held: _Held, notes: _Notes, listing: Listing, new: Mention) -> Verdict:
        """Judges an object that was fetched when this manifest did not list it, or was not known."""
        if not listing.live:
            if any(not other.live for other in notes.mentions.values()):
                return Verdict.CHECK
            self._doubt([held])
            return Verdict.SAME
        # Its name may have come from another manifest of the stream, or from the clock. It cannot be older than itself.
        could_be_known = listing.names_by_time or any(other.live for other in notes.mentions.values())
        if could_be_known and new.is_segment and notes.asked_s >= new.made_s - SLACK_SEGMENTS * (new.duration_s or 0):
            return Verdict.SAME
        return Verdict.REUSED

    # Dropping and doubting.

    def _of_title(self, title: KnownTitle) -> set[_Held]:
        held: set[_Held] = set(self._store.of_title(title.target, prelude_paths(title)))
        for fetch in self._running:
            place = self._catalog.locate(fetch.key)
            if place and place.ladder.title is title and not place.is_playlist:
                held.add(fetch)
        return held

    def _of_manifest(self, manifest: Key) -> set[_Held]:
        """Returns all that a manifest has mentioned, and all else of its title, such as the other rungs."""
        path = plain_path(manifest.target)
        held = {each for each, notes in self._notes.items() if path in notes.mentions}
        place = self._catalog.locate(manifest)
        for title in [place.ladder.title] if place else self._catalog.titles_at(manifest.target):
            held |= self._of_title(title)
        return held

    def _drop(self, objects: Iterable[_Held]) -> None:
        for held in objects:
            if isinstance(held, Entry):
                self._store.remove(held)
            else:
                held.supersede()

    def _doubt(self, objects: Iterable[_Held]) -> None:
        """Has each object confirmed before it is served again, unless the origin has given it a lifetime."""
        for held in filter(_has_guessed_lifetime, objects):
            if isinstance(held, Entry) and semantics.validators(held.headers):
                held.lifetime_s = 0.0
                held.in_doubt = True
            else:
                self._drop([held])

    # Spot checks.

    def _trusted(self, manifest: Key) -> list[tuple[Entry, _Notes]]:
        """Returns the stored objects that a manifest has mentioned, and that are served on our guess alone."""
        path = plain_path(manifest.target)
        return [
            (held, notes)
            for held, notes in self._notes.items()
            if path in notes.mentions
            and isinstance(held, Entry)
            and held.stored
            and held.status in freshness.WITH_CONTENT
            and not held.in_doubt
            and _has_guessed_lifetime(held)
        ]

    def _start_spot_check(self, manifest: SharedFetch, at_once: bool) -> None:
        """Asks upstream again for the segment that came longest ago, if it is time to."""
        now_s = self._clock.now()
        path = plain_path(manifest.key.target)
        trusted = self._trusted(manifest.key)
        headers = semantics.plain(manifest.client_headers)
        due = [
            (entry, notes)
            for entry, notes in trusted
            if (at_once or now_s - notes.checked_s >= _CHECK_EVERY_S) and entry.suits(headers)
        ]
        if not due or "authorization" in headers:
            return
        # An init segment often stays the same when a title is replaced, so it is the last choice.
        entry, chosen = min(due, key=lambda each: (not each[1].mentions[path].is_segment, each[1].asked_s))
        # A credential that the segment did not need would keep it from the other viewers.
        headers = {name: value for name, value in headers.items() if name in chosen.header_names}
        for _, notes in trusted:
            notes.checked_s = now_s

        readers = manifest.readers.copy()

        def release() -> None:
            timer.cancel()
            for answer in readers:
                answer.let_go()

        for answer in readers:
            answer.held = True
        timer = self._clock.call_later(_MAX_CHECK_WAIT_S, release)
        self._checks[self._launch(entry.key, headers | _CHECK_HEADERS, None, entry)] = _SpotCheck(manifest.key, release)

    def _renew(self, manifest: Key) -> None:
        """Lengthens the guessed lifetimes of a title that has passed a spot check, to a day at most."""
        for entry, _ in self._trusted(manifest):
            entry.lifetime_s = title_lifetime_s(self._clock.now() - entry.born_s)


def title_lifetime_s(age_s: float) -> float:
    """Returns the lifetime to guess for an object of this age, whose title has just been seen unchanged."""
    return min(age_s + _TITLE_LIFETIME_S, freshness.DAY_S)
