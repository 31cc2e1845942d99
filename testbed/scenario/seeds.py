import hashlib
import json


def derive_seed(*parts: object) -> int:
    """The same on every machine and in every release."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:4])
