"""Works out which adaptation sets make up one ladder. Many packagers, ffmpeg among them, give each rung its own set.

Sets of video are joined in two cases. The manifest may say that a player can switch between them. Otherwise, by a rule
of our own, a set joins the first with the same content if their pictures have the same shape, and if its bitrates do
not overlap with those of any set that has joined so far.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from dashcore.manifest.document import Element, children
from dashcore.manifest.model import Representation

SWITCHING = "urn:mpeg:dash:adaptation-set-switching:2016"
"""The property whose value lists the ids of the sets that a player may switch to."""
_FAMILIES = {"avc3": "avc1", "hvc1": "hev1", "dvh1": "dvhe", "vp9": "vp09"}
"""Codecs that have two names."""
_CODEC_PREFIXES = {
    "text": ("stpp", "wvtt"),
    "video": ("avc", "hev", "hvc", "vp8", "vp9", "vp09", "av01", "dvh"),
    "audio": ("mp4a", "ac-", "ec-3", "opus", "vorbis", "flac", "dts"),
}
_CONTENT_PROPERTIES = re.compile(r"srd|cicp|omaf|dependency", re.IGNORECASE)
"""Properties that make a picture another: a tile of it, its colours, its projection."""
_ASPECT_TOLERANCE = 1.1
"""Aspect ratios that differ by less than this factor are one shape. It is our choice."""


def kind_of_codec(codecs: str) -> str | None:
    """Returns text, video or audio, or None for a codec that we do not know."""
    codec = codecs.strip().lower()
    for kind, prefixes in _CODEC_PREFIXES.items():
        if codec.startswith(prefixes):
            return kind
    return None


def codec_family(codecs: str) -> str:
    """Returns a name that is equal for codecs that a player can switch between."""
    codec = codecs.partition(".")[0].lower()
    return _FAMILIES.get(codec, codec)


@dataclass
class _GrowingLadder:
    """The sets with one content that have been joined so far."""

    first_position: int
    aspect_ratio: float | None
    bitrate_spans: list[tuple[int, int]] = field(default_factory=list)
    """The lowest and the highest bitrate of each."""

    def accepts(self, aspect_ratio: float | None, lowest_bps: int, highest_bps: int) -> bool:
        if aspect_ratio and self.aspect_ratio:
            same_shape = 1 / _ASPECT_TOLERANCE < aspect_ratio / self.aspect_ratio < _ASPECT_TOLERANCE
            if not same_shape:
                return False
        return all(highest_bps < low or lowest_bps > high for low, high in self.bitrate_spans)


def ladder_numbers(sets: Sequence[Element], rungs: Sequence[list[Representation]]) -> list[int]:
    """Returns for each set the position of the first set of its ladder. `rungs` has each set's representations."""
    numbers = list(range(len(sets)))
    ladder_by_content: dict[Hashable, _GrowingLadder] = {}
    number_by_id: dict[str, int] = {}
    for position, element in enumerate(sets):
        bitrates = [each.bandwidth for each in rungs[position] if each.kind == "video" and each.playable]
        if not bitrates:
            continue

        # First by content.
        aspect_ratio = _aspect_ratio(element)
        ladder = ladder_by_content.setdefault(_content(element), _GrowingLadder(position, aspect_ratio))
        if ladder.accepts(aspect_ratio, min(bitrates), max(bitrates)):
            numbers[position] = numbers[ladder.first_position]
            ladder.bitrate_spans.append((min(bitrates), max(bitrates)))

        # Then by what the manifest says, whether this set names others or an earlier one has named it.
        ids = _switchable_ids(element)
        own_id = element.get("id")
        if own_id and (ids or own_id in number_by_id):
            ids.append(own_id)
        linked_numbers = [number_by_id[each] for each in ids if each in number_by_id]
        numbers[position] = min([numbers[position], *linked_numbers])
        number_by_id |= dict.fromkeys(ids, numbers[position])
    return numbers


def _properties(adaptation_set: Element) -> list[tuple[str, str]]:
    """Returns the scheme and the value of each of a set's properties."""
    found = children(adaptation_set, "SupplementalProperty") + children(adaptation_set, "EssentialProperty")
    return [(each.get("schemeIdUri", ""), each.get("value", "")) for each in found]


def _switchable_ids(adaptation_set: Element) -> list[str]:
    ids = []
    for scheme, value in _properties(adaptation_set):
        if scheme == SWITCHING:
            ids += re.findall(r"\w+", value)
    return ids


def _content(adaptation_set: Element) -> Hashable:
    """Returns a key that is equal for sets of which nothing says that they show different things."""
    marks = set()
    for name in ("Role", "Viewpoint", "Accessibility"):
        for each in children(adaptation_set, name):
            if (name, each.get("value")) != ("Role", "main"):
                marks.add((name, each.get("value", "")))
    for scheme, value in _properties(adaptation_set):
        if _CONTENT_PROPERTIES.search(scheme):
            marks.add((scheme, value))
    for label in children(adaptation_set, "Label"):
        text = label.text or ""
        if not re.search(r"\d{3}", text):  # A label such as "720p" names a rung, and not a content.
            marks.add(("label", text))

    first = children(adaptation_set, "Representation")[0]
    family = codec_family(first.get("codecs") or adaptation_set.get("codecs", ""))
    mime_type = first.get("mimeType") or adaptation_set.get("mimeType")
    return family, mime_type, adaptation_set.get("lang", "und"), adaptation_set.get("group"), frozenset(marks)


def _aspect_ratio(adaptation_set: Element) -> float | None:
    first = children(adaptation_set, "Representation")[0]
    width = first.get("width") or adaptation_set.get("width", "")
    height = first.get("height") or adaptation_set.get("height", "")
    ratio = re.fullmatch(r"([1-9]\d{0,5})\D([1-9]\d{0,5})", adaptation_set.get("par") or f"{width}:{height}")
    return int(ratio[1]) / int(ratio[2]) if ratio else None
