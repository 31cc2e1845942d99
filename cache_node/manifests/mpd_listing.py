"""What an MPD says of each of its segments and init segments.

A template may name segments without end, so a mention is worked out when it is asked for.
"""

import math
from collections.abc import Iterable

from cache_node.entry import Key
from cache_node.manifests.listing import SLACK_SEGMENTS, Listing, Name
from cache_node.manifests.mentions import Copy, Mention, Verdict, compare
from dashcore.fetch import split_url
from dashcore.http.urls import Meaning, plain_path
from dashcore.manifest import Location, Manifest, Representation, Segments
from dashcore.manifest.timeline import MAX_SEGMENTS
from dashcore.manifest.window import SAME_TIME_S, Window


def _name_of(location: Location) -> Name:
    return Name.of(Key(split_url(location.url)[1]))._replace(byte_range=location.byte_range)


class MpdListing(Listing):
    """The names in one copy of an MPD. Of a name that two periods list, the later mention counts."""

    names_by_time = True

    def __init__(self, copy: Copy, manifest: Manifest, site: str, lists_each: bool, origin_s: float) -> None:
        """`lists_each` says that it has a timeline or a list of segments. `origin_s` is the origin's time of day."""
        super().__init__(copy)
        self.live = manifest.is_live
        self.size = len(manifest.representations)
        self._site = plain_path(site)
        self._rungs = [
            (plain_path(each.segments.prefix).removeprefix(self._site), each, each.segments)
            for each in reversed(manifest.representations)
            if each.segments
        ]
        """Each with what the paths of its segments start with."""

        windows = [segments for _, _, segments in self._rungs if isinstance(segments, Window)]
        update_s = manifest.live.update_s if manifest.live else None
        self._is_endless = any(len(window) > MAX_SEGMENTS for window in windows)
        self._edge_s = origin_s
        self._slack_s = math.inf
        if windows and lists_each and update_s is not None and not self._is_endless:
            # Such an MPD ends at the live edge. Any other leaves that to the clock.
            self._edge_s = max(window.end_s for window in windows)
            longest_s = max(window.timeline.duration_s(index) for window in windows for index in (0, len(window) - 1))
            self._slack_s = SLACK_SEGMENTS * longest_s + update_s

        self._files: dict[str, dict[Name, Mention]] = {}
        """By path: init segments, indexes, and representations that are a single file."""
        for period in manifest.periods:
            for each in period.representations:
                self._add_files(each, period.start_s, site)

    def _add_files(self, each: Representation, period_s: float, site: str) -> None:
        mention = self._mention_of(each, period_s, duration_s=None)
        shared = mention._replace(is_segment=False)
        files = [(each.init, shared), (each.index, shared)]
        if each.segments is None and not each.fault:
            files.append((Location(each.file_url), mention))
        for location, said in files:
            if location and split_url(location.url)[0] == site:
                name = _name_of(location)
                self._files.setdefault(name.path, {})[name] = said

    def _mention_of(self, each: Representation, start_s: float, duration_s: float | None) -> Mention:
        return Mention(
            copy=self.copy,
            live=self.live,
            start_s=start_s if self.live else None,
            duration_s=duration_s,
            encoding=f"{each.format.codecs} {each.format.width}x{each.format.height}",
            bandwidth=each.bandwidth,
            before_edge_s=self._edge_s - start_s if self.live else 0.0,
            slack_s=self._slack_s,
        )

    def _mention_at(self, each: Representation, segments: Segments, index: int) -> Mention:
        return self._mention_of(each, segments.timeline.start_s(index), segments.timeline.duration_s(index))

    def mention(self, name: Name) -> Mention | None:
        files = self._files.get(name.path, {})
        if name in files:
            return files[name]
        meaning = Meaning(self._site + name.path, name.arguments)
        for prefix, each, segments in self._rungs:
            if not name.path.startswith(prefix):
                continue
            for index in segments.near(meaning, name.byte_range) or segments.near(meaning, None):
                if name.may_be(_name_of(segments[index])):
                    return self._mention_at(each, segments, index)
        for listed in reversed(files):
            # Any other range of a file that is cut into segments goes the way of its init segment.
            if name.may_be(listed._replace(byte_range=None)):
                return files[listed]
        return None

    def paths_to_judge(self, previous: Listing | None, stored: Iterable[str]) -> list[str]:
        """Of a live MPD that goes on from the previous one, only the new segments and the init segments count."""
        if isinstance(previous, MpdListing) and self._continues(previous):
            return [*self._files, *self._paths_after(previous)]
        prefixes = tuple(prefix for prefix, _, _ in self._rungs)
        return [path for path in stored if path in self._files or path.startswith(prefixes)]

    def _continues(self, previous: "MpdListing") -> bool:
        """Tells whether the previous MPD meant the same by the first name of each representation."""
        if not (self.live and previous.live) or self._is_endless != previous._is_endless:
            return False
        for _, each, segments in self._rungs:
            old = previous.mention(_name_of(segments[segments.first]))
            if not old or compare(old, self._mention_at(each, segments, segments.first)) is not Verdict.SAME:
                return False
        return True

    def _paths_after(self, previous: "MpdListing") -> list[str]:
        """Returns the paths of the segments, of each representation, that come after those that were listed before."""
        paths = []
        for _, _, segments in self._rungs:
            if len(segments) > MAX_SEGMENTS:
                continue
            for index in reversed(range(segments.first, len(segments))):
                name = _name_of(segments[index])
                old = previous.mention(name)
                if old and abs((old.start_s or 0.0) - segments.timeline.start_s(index)) <= SAME_TIME_S:
                    break
                paths.append(name.path)
        return paths
