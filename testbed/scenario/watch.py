"""The key `watch`, of a viewer or of a feed: a time, a distribution, retention curves, or a viewing log."""

import math
import re
from collections.abc import Iterable
from functools import cached_property, lru_cache
from pathlib import Path
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dashcore.errors import InputError
from dashcore.tables.head import read_head
from dashcore.text import naming
from dashcore.units import format_duration, parse_duration, parse_share
from testbed.scenario.behaviour import TYPICAL, Limit, Spread, draw_s
from testbed.scenario.retention import MAX_POINTS, Curve, Point, curve_files, curve_of, read_curve
from testbed.scenario.session_log.viewing import ViewingLog, looks_like_viewing_log, read_viewing_log
from testbed.scenario.values import FilePath, FileVersion, Section, locate, stamp

# `watch = "typical"` is fitted to two findings: 60 % of views cover a fifth of the title at most (Finamore et al.,
# YouTube Everywhere, 2011), and a fifth are whole (Video Browsing: A Study of User Behavior in Online VoD Services).
_WHOLE_VIEWS = 0.2
_SHARE_EXPONENT = 5.6

_LIMIT: TypeAdapter[Any] = TypeAdapter(Limit)
_TIME_OR_WORD = re.compile(r"[-+\d\s.,:]*[^\W\d_]*\s*")
"""Text like this is not taken for the name of a file that is missing."""
_INLINE_EXAMPLE = '{ retention = [["0s", "100%"], ["5s", "60%"], ["20s", "10%"]] }'


@lru_cache(maxsize=4096)
def _curve(file: FileVersion) -> Curve:
    return read_curve(Path(file.path))


@lru_cache(maxsize=16)
def _log(file: FileVersion, users: int | tuple[str, ...], views: int) -> ViewingLog:
    return read_viewing_log(Path(file.path), users, views)


def _inline_point(pair: Any) -> list[float]:
    """Reads a time and a share. Plain numbers are seconds and shares of 1, as in a file."""
    if (
        not isinstance(pair, list | tuple)
        or len(pair) != 2
        or not all(type(each) in (int, float, str) for each in pair)
    ):
        raise InputError(f"a point is a time and a share; write {_INLINE_EXAMPLE}")
    time, share = pair
    return [
        parse_duration(time) if isinstance(time, str) else float(time),
        parse_share(share) if isinstance(share, str) else float(share),
    ]


class Retention(Section):
    """A retention curve gives the share of viewers who are still watching at each position, and runs straight between
    its points. Those who reach the last point stay to the end. `watch` also takes the path or the points alone, as in
    `watch = "curve.csv"`."""

    retention: str | list[list[float]]
    """A [table of positions and shares](inputs.md), or points such as `[["0s", "100%"], ["5s", "60%"]]`, in which plain
    numbers are seconds and shares of 1. In a folder, each title has the file that is named like it. If no names match,
    titles take the files in turn, by rank."""

    @field_validator("retention", mode="before")
    @classmethod
    def _path_or_points(cls, given: Any, info: ValidationInfo) -> str | list[list[float]]:
        if isinstance(given, str) and given:
            return locate(given, info)
        pairs = list(given.items()) if isinstance(given, dict) else given
        if not isinstance(pairs, list) or len(pairs) > MAX_POINTS:
            raise InputError(f"give a file, a folder, or points like {_INLINE_EXAMPLE}")
        return [_inline_point(pair) for pair in pairs]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.curve_for(1, None)  # Reading the curves checks them.
        return self

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """The curves by their files' names, in order of name."""
        if isinstance(self.retention, str):
            return {file.name: _curve(stamp(str(file))) for file in curve_files(Path(self.retention))}
        points = [Point(position=position, share=share) for position, share in self.retention]
        return {"": curve_of(points, [f"point {number}" for number in range(1, len(points) + 1)])}

    @cached_property
    def _by_title(self) -> dict[str, Curve]:
        return {Path(name).stem: curve for name, curve in self.curves.items()} | self.curves

    def curve_for(self, rank: int, name: str | None) -> Curve:
        """Returns the curve that has a title's name. Titles that have none take the curves in turn, by their ranks."""
        if name in self._by_title:
            return self._by_title[name]
        return list(self.curves.values())[(rank - 1) % len(self.curves)]

    def check_names(self, names: Iterable[str | None]) -> None:
        """Refuses a folder that has curves under the names of some of these titles, but not of all."""
        has_curve = {name: name in self._by_title for name in names}
        missing = [name for name, found in has_curve.items() if not found]
        if missing and any(has_curve.values()) and Path(str(self.retention)).is_dir():
            raise InputError(f"{self.retention} has curves named after other titles, but none for {missing[0]!r}")


class LoggedWatch(Section):
    """In a feed, each viewer can replay one user of a viewing log, which gives the queue and the titles' lengths too.
    Of a catalogue, only `videos` then applies. `watch` also takes the path alone, as in `watch = "views.csv"`."""

    log: FilePath
    """A [table of views](inputs.md) with a header like `user,video,watched_s`, or a file of KuaiRec or KuaiRand. Rows
    with no time watched are left out, and so are those with an empty length."""
    users: list[str] | None = Field(None, min_length=1)
    """The ids of the users to replay, one for each viewer. Left out, it is the users with the lowest ids."""

    @field_validator("users", mode="before")
    @classmethod
    def _as_text(cls, users: Any) -> Any:
        if not isinstance(users, list):
            return users
        return [str(user) if type(user) is int else user for user in users]

    def read(self, viewers: int, titles: int) -> ViewingLog:
        """Returns the first `titles` views of one user for each viewer. It refuses a log with too few users."""
        if self.users is None:
            return _log(stamp(self.log), viewers, titles)
        if len(self.users) != viewers:
            raise InputError(f"users names {len(self.users)}, and each is one viewer; write count = {len(self.users)}")
        return _log(stamp(self.log), tuple(self.users), titles)


Drawn = float | Spread | Literal["typical"] | Retention
"""The values of `watch` from which a time is drawn."""


def draw_watch_s(
    watch: Drawn | None, random: Random, length_s: float, rank: int = 1, name: str | None = None
) -> float | None:
    """Draws how long a title that lasts `length_s` is watched. It is None, or no less than that, for all of it.

    The title's `rank`, from 1, and its `name` choose among a folder of curves.
    """
    if watch is None:
        return None
    if isinstance(watch, Retention):
        return watch.curve_for(rank, name).draw(random, length_s)
    if watch != TYPICAL:
        return draw_s(watch, random)
    if random.random() < _WHOLE_VIEWS:
        return None
    return length_s * math.pow(random.random(), _SHARE_EXPONENT)


def _as_table(given: Any, info: ValidationInfo) -> Any:
    """Returns the table for which a bare path or a bare list of points stands. Any other value stays as it is."""
    if isinstance(given, list):
        return {"retention": given}
    if not isinstance(given, str) or given.strip().lower() in ("", TYPICAL):
        return given
    path = Path(locate(given, info))
    is_time = given.lstrip()[:1].isdigit() and _TIME_OR_WORD.fullmatch(given)
    if is_time or stamp(str(path)).stamp is None:
        if _TIME_OR_WORD.fullmatch(given):
            return given
        raise InputError(f'{given!r} is no time like "90s", and there is no file or folder {path}')
    with naming(path):
        is_log = path.is_file() and looks_like_viewing_log(read_head(path))
    return {"log": given} if is_log else {"retention": given}


def _feed_watch(given: Any, info: ValidationInfo) -> Drawn | LoggedWatch:
    given = _as_table(given, info)
    if isinstance(given, dict):
        if "retention" in given:
            return Retention.model_validate(given, context=info.context)
        if "log" in given:
            return LoggedWatch.model_validate(given, context=info.context)
        if not given.keys() & Spread.model_fields.keys():
            raise InputError(
                'write { mean = "3min" }, { median = "8s", sigma = 1.0 }, { retention = "curve.csv" } '
                'or, in a feed, { log = "views.csv" }'
            )
    limit: Drawn = _LIMIT.validate_python(given)
    return limit


def _watch(given: Any, info: ValidationInfo) -> Drawn:
    watch = _feed_watch(given, info)
    if isinstance(watch, LoggedWatch):
        raise InputError(
            'this is a viewing log; for a viewer for each of its users write feed = { watch = "..." }, '
            'and for one for each row sessions = "..."'
        )
    return watch


def _dump(watch: Drawn | LoggedWatch) -> Any:
    if isinstance(watch, Section):
        return watch.model_dump(exclude_none=True)
    return watch if isinstance(watch, str) else format_duration(watch)


Watch = Annotated[Drawn, PlainValidator(_watch), PlainSerializer(_dump)]
"""How long a viewer watches their one title."""
FeedWatch = Annotated[Drawn | LoggedWatch, PlainValidator(_feed_watch), PlainSerializer(_dump)]
"""How long a viewer watches each title of a feed."""
