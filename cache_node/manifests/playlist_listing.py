"""What an HLS media playlist says of each of its segments, parts, init segments and keys.

This works from the playlist's tags, and not from the model of a title: a cache also stores what our player never asks
for, such as parts, keys and subtitles.
"""

import re
from collections.abc import Iterable
from contextlib import suppress

from cache_node.entry import Key
from cache_node.manifests.listing import SLACK_SEGMENTS, Listing, Name
from cache_node.manifests.mentions import Copy, Mention, Verdict, compare
from dashcore.errors import InputError
from dashcore.fetch import ByteRange, split_url
from dashcore.manifest.entries import Tags
from dashcore.manifest.playlist import read_tags
from dashcore.manifest.segments import resolve
from dashcore.manifest.variables import Variables

_BYTE_RANGE = re.compile(r'"?(?P<length>[0-9]{1,19})(?:@(?P<offset>[0-9]{1,19}))?')
_GROWING = "(growing)"
"""Stands for the URI of the segment that is still growing, which a playlist lists only by its parts."""


def tags_with_parts(text: bytes, url: str, imports: Variables) -> Tags:
    """Reads a playlist's tags. `read_tags` leaves out a segment with no URI, so the growing one is given one."""
    if b"#EXT-X-PART:" in text:
        text += f"\n#EXTINF:0,\n{_GROWING}\n".encode()
    return read_tags(text, url, imports)


def _byte_range(text: str | None, previous: ByteRange | None = None) -> ByteRange | None:
    """Reads `length@offset`. With no offset, the range follows the `previous` one."""
    match = _BYTE_RANGE.match(text or "")
    if not match:
        return None
    offset = previous[1] + 1 if previous else 0
    if match["offset"]:
        offset = int(match["offset"])
    return offset, offset + int(match["length"]) - 1


def _dates_s(segments: list[Tags]) -> list[float | None]:
    """Returns when each segment was recorded, where the playlist states it or it follows from the one before."""
    dates_s = []
    date_s = None
    for segment in segments:
        if segment.get("program_date_time"):
            date_s = segment["program_date_time"].timestamp()
        elif segment.get("discontinuity"):
            date_s = None
        dates_s.append(date_s)
        if date_s is not None:
            date_s += segment.get("duration", 0.0)
    return dates_s


class PlaylistListing(Listing):
    """The names in one copy of a media playlist. Of a name that is listed twice, the later mention counts."""

    def __init__(self, copy: Copy, tags: Tags, site: str) -> None:
        """The playlist's own URLs begin with `site`."""
        super().__init__(copy)
        self.live = not tags["is_endlist"] and tags.get("playlist_type") != "vod"
        self._site = site
        self._by_path: dict[str, dict[Name, Mention]] = {}
        self._by_number: dict[int, Mention] = {}
        self._used_since: dict[Name, int] = {}
        """For an init segment or a key: the number from which it has been in use without a break."""
        self._read(tags)
        self.size = sum(map(len, self._by_path.values()))

    def _read(self, tags: Tags) -> None:
        segments = [each for each in tags["segments"] if each["uri"] != _GROWING]
        growing_parts = [part for each in tags["segments"][len(segments) :] for part in each.get("parts", [])]
        durations_s = [each.get("duration", 0.0) for each in segments]
        slack_s = SLACK_SEGMENTS * max([tags.get("targetduration") or 1.0, *durations_s])
        number = (tags.get("media_sequence") or 0) + tags["skip"].get("skipped_segments", 0)
        before_edge_s = sum(durations_s)
        byte_range = None
        in_use: dict[Name, int] = {}

        for segment, duration_s, date_s in zip(segments, durations_s, _dates_s(segments), strict=True):
            key = segment.get("key") or {}
            of_part = Mention(self.copy, self.live, number=number, before_edge_s=before_edge_s, slack_s=slack_s)
            mention = of_part._replace(date_s=date_s, duration_s=duration_s, encoding=key.get("iv", ""))
            self._by_number[number] = mention
            self._add_parts(segment.get("parts", []), of_part)
            byte_range = _byte_range(segment.get("byterange"), byte_range)
            self._add(segment["uri"], byte_range, mention)

            if segment.get("discontinuity"):
                in_use = {}
            shared = mention._replace(is_segment=False)
            init = segment.get("init_section") or {}
            names = [
                self._add(init.get("uri"), _byte_range(init.get("byterange")), shared),
                self._add(key.get("uri"), None, shared),
            ]
            in_use = {name: in_use.get(name, number) for name in names if name}
            self._used_since |= in_use
            number += 1
            before_edge_s -= duration_s

        of_growing = Mention(self.copy, self.live, number=number, slack_s=slack_s)
        self._add_parts(growing_parts, of_growing)
        hint = tags.get("preload_hint") or {}
        # A hint at the rest of a file would hide the ranges that are listed of it.
        if hint.get("type") == "PART" and not hint.get("byterange_start"):
            self._add(hint.get("uri"), None, of_growing)

    def _add_parts(self, parts: list[Tags], mention: Mention) -> None:
        byte_range = None
        for part in parts:
            byte_range = _byte_range(part.get("byterange"), byte_range)
            self._add(part.get("uri"), byte_range, mention)

    def _add(self, uri: str | None, byte_range: ByteRange | None, mention: Mention) -> Name | None:
        """Notes a mention, and returns its name. There is none for a URI that does not lead to this cache."""
        with suppress(InputError):
            site, target = split_url(resolve(self._site + self.copy.target, uri or ""))
            if uri and site == self._site:
                name = Name.of(Key(target))._replace(byte_range=byte_range)
                mentions = self._by_path.setdefault(name.path, {})
                mentions.pop(name, None)
                mentions[name] = mention
                return name
        return None

    def _as_listed(self, name: Name) -> Name | None:
        mentions = self._by_path.get(name.path, {})
        if name in mentions:
            return name
        return next((listed for listed in reversed(mentions) if name.may_be(listed)), None)

    def mention(self, name: Name) -> Mention | None:
        listed = self._as_listed(name)
        return self._by_path[name.path][listed] if listed else None

    def judge(self, name: Name, old: Mention, new: Mention) -> Verdict:
        """An init segment or a key is the same for as long as the segment that last used it is."""
        listed = self._as_listed(name)
        if listed not in self._used_since or old.number is None or new.number is None:
            return compare(old, new)
        if self._used_since[listed] > old.number:
            return Verdict.REUSED
        if old.number in self._by_number:
            return compare(old, self._by_number[old.number])
        elapsed_s = new.copy.earliest_s - old.copy.latest_s
        lag_s = (old.number - new.number) * (new.duration_s or 0.0)
        if old.live and elapsed_s <= new.slack_s and lag_s <= new.slack_s - min(elapsed_s, 0.0):
            return Verdict.OLDER_COPY
        return Verdict.REUSED

    def paths_to_judge(self, previous: Listing | None, stored: Iterable[str]) -> list[str]:
        return list(self._by_path)
