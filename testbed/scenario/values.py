"""The kinds of value in a scenario. Each is read with its unit, and written back with it.

A quantity is written in quotes, with its unit and with a point for decimals. A decimal comma is refused, and so is a
bare number, except 0 for a time or a share.
"""

import os
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)

from dashcore import units
from dashcore.digests import FileStamp, stamp_of
from dashcore.errors import InputError, unknown
from dashcore.plugins.names import plugin_file
from topologies.links import FRAME_BYTES, MAX_QUEUE_BYTES

MAX_TIME_S = 7 * 86_400
MIN_RATE_BPS = 1e3
MAX_RATE_BPS = 1e12
NOT_DATA = re.compile(r"\.|__macosx|readme|licen[sc]e|thumbs\.db|desktop\.ini")
"""How the names of the other files begin that a folder of traces or titles often holds."""


class Section(BaseModel):
    """A table of a TOML file, which refuses a key that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key in ("live", "chunk", "timeline") and "video" in cls.model_fields:
                raise InputError(f'{key} is a key of the video; write video = {{ title = "bbb-2s", {key} = ... }}')
            if key in ("feed", "requests") and "clients" in cls.model_fields:
                raise InputError(f"{key} is a key of a client; write it below a line [[clients]]")
            if key not in cls.model_fields:
                known = list(cls.model_fields)
                if "repeats" in known:
                    known += ["sweep", "systems"]  # These are taken out of a scenario before the rest is checked.
                raise InputError(unknown("key", key, known))
        return given


def _rate_or_zero(text: object) -> float:
    rate_bps = units.parse_rate(text)
    if rate_bps and not MIN_RATE_BPS <= rate_bps <= MAX_RATE_BPS:
        raise InputError(f"a rate must be from 1kbit to 1000Gbit, unlike {text!r}")
    return rate_bps


def _rate(text: object) -> float:
    if not _rate_or_zero(text):
        raise InputError("the rate must be more than zero")
    return units.parse_rate(text)


def _time(text: object) -> float:
    if units.parse_duration(text) > MAX_TIME_S:
        raise InputError(f"{text!r} is longer than the limit of 7 days")
    return units.parse_duration(text)


def _is_auto(text: object) -> bool:
    return isinstance(text, str) and text.strip().lower() == units.AUTO


def _queue(text: object) -> int | None:
    if _is_auto(text):
        return None
    packets = units.parse_count(text, "packet")
    try:
        size_bytes = units.parse_size(text) if packets is None else packets * FRAME_BYTES
    except InputError as error:
        raise InputError(f"{error} or '100 packets'") from None
    if not 2 * FRAME_BYTES <= size_bytes <= MAX_QUEUE_BYTES:
        raise InputError("a queue must hold from 2 packets to 1GB")
    return size_bytes


def _format_queue(size_bytes: int | None) -> str:
    if size_bytes is None:
        return units.AUTO
    if size_bytes % FRAME_BYTES:
        return units.format_size(size_bytes)
    return f"{size_bytes // FRAME_BYTES} packets"


def _span(text: object) -> str:
    amount = units.parse_span(text)
    if not amount.value:
        raise InputError("it must be more than zero")
    return units.format_span(amount)


def _buffer(text: object) -> str:
    return units.AUTO if _is_auto(text) else _span(text)


def locate(text: str, info: ValidationInfo) -> str:
    """Makes a path absolute. A relative one starts from the scenario's folder."""
    if "\0" in text:
        raise InputError("a path cannot hold a zero byte")
    path = Path((info.context or {}).get("folder", "."), os.path.expanduser(text))  # noqa: PTH111 - it never raises
    return os.path.normpath(path.absolute())


def _plugin(name: str, info: ValidationInfo) -> str:
    file = plugin_file(name)
    if not file:
        return name
    class_name = name.rpartition(":")[2]
    return f"{locate(str(file), info)}:{class_name}"


class FileVersion(NamedTuple):
    """A file as it is at one moment. As the key of a memo, it keeps what was read only while the file is unchanged."""

    path: str
    stamp: FileStamp | None


def stamp(path: str) -> FileVersion:
    """Returns a path together with the stamp of what is there."""
    return FileVersion(path, stamp_of(path))


def traces_in(folder: Path, deep: bool = False) -> list[Path]:
    """Lists a folder's traces in order of name. With `deep`, those one folder further down count too."""
    found = []
    for path in sorted(folder.iterdir(), key=lambda each: each.name):
        if NOT_DATA.match(path.name.lower()):
            continue
        if path.is_file():
            found.append(path)
        elif deep and path.is_dir():
            found += traces_in(path)
    if not found:
        raise InputError(f"the folder {folder} holds no trace")
    return found


def _trace_files(given: Any, info: ValidationInfo) -> list[str]:
    names = given if isinstance(given, list) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("give a folder of traces, or a list of files")
    files = []
    for name in names:
        path = Path(locate(name, info))
        if path.is_dir():
            files += traces_in(path, deep=True)
        else:
            files.append(path)
    return [str(file) for file in files]


Options = dict[str, JsonValue]
"""The arguments of a policy, an ABR or a role, such as `{ depth = 32 }`. Their names keep their case."""
TraceFiles = Annotated[list[str], BeforeValidator(_trace_files)]
Rate = Annotated[float, BeforeValidator(_rate), PlainSerializer(units.format_rate)]
"""`"10Mbit"`, `"10 Mbps"` or `"1.25MB/s"`, where a capital `B` means bytes. A link's rate includes the Ethernet, IP and
TCP headers, so TCP carries 95.6 % of it."""
RateOrZero = Annotated[float, BeforeValidator(_rate_or_zero), PlainSerializer(units.format_rate)]
Time = Annotated[float, BeforeValidator(_time), PlainSerializer(units.format_duration)]
"""`"250ms"`, `"40s"`, `"2min"` or `"1h"`. Every time is scenario time, whatever `--speed` is."""
Size = Annotated[int, BeforeValidator(units.parse_size), PlainSerializer(units.format_size)]
"""`"512MB"` or `"2GiB"`. `MB` is decimal and `MiB` is binary, and `Mb` is refused as ambiguous."""
Share = Annotated[float, BeforeValidator(units.parse_share), PlainSerializer(units.format_share)]
"""A percentage, such as `"0.5%"`."""
Queue = Annotated[int | None, BeforeValidator(_queue), PlainSerializer(_format_queue)]
Capacity = Annotated[str, BeforeValidator(lambda text: units.format_capacity(units.parse_capacity(text)))]
Span = Annotated[str, BeforeValidator(_span)]
Buffer = Annotated[str, BeforeValidator(_buffer)]
FilePath = Annotated[str, AfterValidator(locate)]
"""A file or a folder. A relative path starts from the folder of the file that names it, or in `--set` from the current
folder, and `~` is your home."""
Plugin = Annotated[str, AfterValidator(_plugin)]
"""The name of a [built-in algorithm](algorithms.md), or one of your own as `"file.py:Class"` or
`"package.module:Class"`."""
Name = Annotated[str, Field(min_length=1, max_length=200)]
