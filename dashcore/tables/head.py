"""Reads the first lines of a file, from which its kind is told however large it is."""

from pathlib import Path

from dashcore.errors import InputError
from dashcore.text import decode

_HEAD_BYTES = 8192
"""Our choice."""


def read_head(path: Path) -> str:
    """Returns the start of a file as text. Its last line may be cut off."""
    try:
        with path.open("rb") as file:
            data = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    # Only English words are looked for, and the head may end within a character.
    return decode(data, "latin-1", errors="replace")
