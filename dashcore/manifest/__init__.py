"""DASH manifests (ISO/IEC 23009-1), as both the player and the cache understand them."""

from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.manifest.model import AdaptationSet, Manifest, Period, Representation
from dashcore.manifest.parser import LiveManifest, parse_manifest
from dashcore.manifest.segments import Location, Segments

__all__ = [
    "MAX_MANIFEST_BYTES",
    "AdaptationSet",
    "LiveManifest",
    "Location",
    "Manifest",
    "Period",
    "Representation",
    "Segments",
    "parse_manifest",
]
