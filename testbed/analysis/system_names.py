"""Reads the names that a command's `--system` gives."""

from collections.abc import Collection, Sequence

from dashcore.errors import InputError, unknown


def chosen_systems(given: Sequence[str], known: Collection[str]) -> list[str]:
    """Returns each name once. A text is a list with commas, unless the whole of it is a system's name."""
    names = []
    for text in given:
        if text in known:
            names.append(text)
        else:
            names += [part.strip() for part in text.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--system: {unknown('system', name, known)}")
    return list(dict.fromkeys(names))
