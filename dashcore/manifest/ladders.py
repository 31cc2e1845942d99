"""Which adaptation sets make up one ladder. Many packagers, ffmpeg among them, give each rung a set of its own."""

import re
from collections.abc import Hashable, Sequence

from dashcore.manifest.document import Element, children
from dashcore.manifest.model import Representation

SWITCHING = "urn:mpeg:dash:adaptation-set-switching:2016"
_FAMILIES = {"avc3": "avc1", "hvc1": "hev1", "dvh1": "dvhe", "vp9": "vp09"}
_KINDS_BY_CODEC = {
    "text": ("stpp", "wvtt"),
    "video": ("avc", "hev", "hvc", "vp8", "vp9", "vp09", "av01", "dvh"),
    "audio": ("mp4a", "ac-", "ec-3", "opus", "vorbis", "flac", "dts"),
}
_OF_CONTENT = re.compile(r"srd|cicp|omaf|dependency", re.IGNORECASE)
"""Properties that make a picture another: a tile of it, its colours, its projection."""
_SAME_SHAPE = 1.1


def kind_of_codec(codecs: str) -> str | None:
    return next((kind for kind, names in _KINDS_BY_CODEC.items() if codecs.strip().lower().startswith(names)), None)


def codec_family(codecs: str) -> str:
    """Equal for codecs that a player can switch between."""
    codec = codecs.partition(".")[0].lower()
    return _FAMILIES.get(codec, codec)


def _properties(parent: Element) -> list[tuple[str, str]]:
    found = children(parent, "SupplementalProperty") + children(parent, "EssentialProperty")
    return [(each.get("schemeIdUri", ""), each.get("value", "")) for each in found]


def _content(parent: Element) -> Hashable:
    """Equal for sets of which nothing says that they show different things."""
    first = children(parent, "Representation")[0]
    family = codec_family(first.get("codecs") or parent.get("codecs", ""))
    marks = {
        (name, each.get("value", ""))
        for name in ("Role", "Viewpoint", "Accessibility")
        for each in children(parent, name)
        if (name, each.get("value")) != ("Role", "main")
    }
    marks |= {each for each in _properties(parent) if _OF_CONTENT.search(each[0])}
    marks |= {
        ("label", each.text or "") for each in children(parent, "Label") if not re.search(r"\d{3}", each.text or "")
    }
    kind = first.get("mimeType") or parent.get("mimeType")
    return family, kind, parent.get("lang", "und"), parent.get("group"), frozenset(marks)


def _shape(parent: Element) -> float | None:
    first = children(parent, "Representation")[0]
    width, height = (first.get(name) or parent.get(name, "") for name in ("width", "height"))
    size = re.fullmatch(r"([1-9]\d{0,5})\D([1-9]\d{0,5})", parent.get("par") or f"{width}:{height}")
    return int(size[1]) / int(size[2]) if size else None


def ladder_numbers(parents: Sequence[Element], rungs: Sequence[list[Representation]]) -> list[int]:
    """For each set, the position of the first set of its ladder.

    Sets of video belong together if the manifest says so, or if they have the same content at separate bitrates.
    """
    numbers = list(range(len(parents)))
    by_id: dict[str, int] = {}
    latest: dict[Hashable, tuple[int, float | None, list[tuple[int, int]]]] = {}
    for at, parent in enumerate(parents):
        if not (rates := [each.bandwidth for each in rungs[at] if each.kind == "video" and each.playable]):
            continue
        named = [
            each for scheme, value in _properties(parent) if scheme == SWITCHING for each in re.findall(r"\w+", value)
        ]
        content, shape = _content(parent), _shape(parent)
        first, first_shape, spans = latest.setdefault(content, (at, shape, []))
        alike = not (shape and first_shape) or 1 / _SAME_SHAPE < shape / first_shape < _SAME_SHAPE
        if alike and all(max(rates) < low or min(rates) > high for low, high in spans):
            numbers[at] = numbers[first]
            spans.append((min(rates), max(rates)))
        ids = [*named, *filter(None, [parent.get("id")])] if named or parent.get("id") in by_id else []
        numbers[at] = min([numbers[at], *(by_id[each] for each in ids if each in by_id)])
        by_id |= dict.fromkeys(ids, numbers[at])
    return numbers
