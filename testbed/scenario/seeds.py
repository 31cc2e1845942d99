"""Derives one seed from another, so that each random choice of a run has a generator of its own."""

import hashlib
import json


def derive_seed(*parts: object) -> int:
    """Returns a 32-bit seed that follows from the parts alone, on every machine and in every release."""
    text = json.dumps(parts, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])
