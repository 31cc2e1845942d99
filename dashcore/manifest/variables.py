"""The variables of an HLS playlist (EXT-X-DEFINE, of HLS's second edition).

A variable's value is stated, or imported from the multivariant playlist, or taken from the query of the playlist's URL.
"""

import re
from urllib.parse import unquote

from dashcore.errors import InputError
from dashcore.manifest.document import MAX_MANIFEST_BYTES
from dashcore.units import format_size

Variables = tuple[tuple[str, str], ...]
"""The name and the value of each of a playlist's variables."""
DEFINE = "#EXT-X-DEFINE:"
QUOTED_ATTRIBUTE = re.compile(r'(?<![\w-])(?P<name>[\w-]+)="(?P<value>[^"]*)"')
_VARIABLE = re.compile(r"\{\$(?P<name>[A-Za-z0-9_-]+)\}")


def _query_argument(url: str, name: str) -> str:
    for argument in url.partition("#")[0].partition("?")[2].split("&"):
        key, equals, value = argument.partition("=")
        if equals and unquote(key) == name:
            return unquote(value)
    raise InputError(
        f"the playlist takes the variable {name[:40]!r} from its own URL (QUERYPARAM), which has no such argument; "
        f"give it a URL with ?{name[:40]}=VALUE, or define the variable with NAME and VALUE"
    )


def _definition(line: str, url: str, imports: Variables) -> tuple[str, str]:
    """Returns the name and the value that one EXT-X-DEFINE tag gives."""
    attributes = dict(QUOTED_ATTRIBUTE.findall(line))
    if "NAME" in attributes and "VALUE" in attributes:
        return attributes["NAME"], attributes["VALUE"]
    if "QUERYPARAM" in attributes:
        return attributes["QUERYPARAM"], _query_argument(url, attributes["QUERYPARAM"])
    if "IMPORT" not in attributes:
        raise InputError(f"{line[:200]!r} needs NAME and VALUE, or IMPORT, or QUERYPARAM, each in quotes")
    for name, value in imports:
        if name == attributes["IMPORT"]:
            return name, value
    raise InputError(
        f"the playlist imports the variable {attributes['IMPORT'][:40]!r}, "
        "so it must be reached through a multivariant playlist that defines it"
    )


class Substitution:
    """Writes out the variables of one playlist, and keeps what they add within the limit on its size."""

    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self._added = 0

    def __call__(self, text: str) -> str:
        return _VARIABLE.sub(self._value, text)

    def _value(self, match: re.Match[str]) -> str:
        if match["name"] not in self.values:
            raise InputError(f"the playlist uses {match[0][:40]}, which no #EXT-X-DEFINE above it defines")
        value = self.values[match["name"]]
        self._added += len(value)
        if self._added > MAX_MANIFEST_BYTES:
            raise InputError(f"the playlist's variables add more than the limit of {format_size(MAX_MANIFEST_BYTES)}")
        return value


def written_out(stated: list[str], url: str, imports: Variables) -> tuple[list[str], Variables]:
    """Returns a playlist's lines with the values in place of its variables, and those variables."""
    substitute = Substitution()
    lines = []
    for line in stated:
        if line.startswith(DEFINE):
            name, value = _definition(line, url, imports)
            if re.search(r'["\r\n]', value):
                raise InputError(f"the variable {name[:40]!r} holds a quote or a line break")
            if substitute.values.setdefault(name, value) != value:
                raise InputError(f"the playlist gives the variable {name[:40]!r} two values")
        elif "{$" in line and (line.startswith("#EXT-X-") or not line.startswith("#")):
            # A comment, and the title in an EXTINF, are free text.
            lines.append(substitute(line))
        else:
            lines.append(line)
    return lines, tuple(substitute.values.items())
