"""The fingerprints that an artifact's scenarios had before they were packed.

A fingerprint holds a plug-in's options and its text, and so any path in them. Packing rewrites such paths, which would
give the runs other seeds. An artifact therefore lists each new fingerprint with its old one. A scenario that someone
has edited since is not in that list, and has a fingerprint of its own.
"""

import json
from pathlib import Path

from dashcore.errors import InputError

PACKED = "_packed"
"""The folder in which an artifact keeps the files that were not named by plain relative paths."""
KEPT_FINGERPRINTS = Path(PACKED, "fingerprints.json")
"""It is looked for in the current folder, from which the rewritten paths start too."""


def as_before_packing(fingerprint: str) -> str:
    """Returns the fingerprint that the artifact in the current folder gives for this one, or else the same."""
    if not KEPT_FINGERPRINTS.is_file():
        return fingerprint
    try:
        return str(json.loads(KEPT_FINGERPRINTS.read_bytes()).get(fingerprint, fingerprint))
    except (ValueError, AttributeError):
        raise InputError(f"{KEPT_FINGERPRINTS} is damaged; unpack the artifact again") from None
