"""Tells whether two copies of a manifest mean the same object by one name.

A URL does not identify a segment: an encoder that restarts, a ring of file names and a title that is encoded anew all
use names again. What identifies it is what the manifest says of it, which is its mention. `compare` holds the mention
under which an object was fetched against the latest one.

A live segment is also identified by when it was made. The live edge moves on in real time, so a segment that is as
near to the edge as it was a minute ago is another segment, though it has the same name, number and length.

A live name is used again if it has another sequence number or start time. So is an init segment or a key after a
discontinuity, or once no segment that used it is listed. The whole title is replaced if a name has another date,
length, codec or picture size, if a stream that had ended is live again, or if the stream has gone back or fallen behind
the clock by more than two segments. A copy that is less far behind, or whose Age or dates explain it, is merely old.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from dashcore.manifest.window import SAME_TIME_S


class Verdict(Enum):
    """What a new mention says of the object that was fetched under an earlier one."""

    SAME = auto()
    OLDER_COPY = auto()
    """The manifest is an older copy, as another server may send. The earlier mention still holds."""
    CHECK = auto()
    """The manifest differs, but it may only be another viewer's."""
    DOUBT = auto()
    """The title has changed, and the object may have changed with it."""
    REUSED = auto()
    """This name stands for another object, while the stream may be the same."""
    REPLACED = auto()
    """This is another title or another broadcast."""


class Copy(NamedTuple):
    """One response that held a manifest."""

    target: str
    variant: list[str | None]
    """The request's values of the headers that Vary names."""
    digest: bytes
    """Of its text, less what may differ between viewers."""
    etag: str
    last_modified: str
    earliest_s: float
    """The origin made it between this time and `latest_s`, on the cache's clock."""
    latest_s: float

    def differs_from(self, other: "Copy") -> bool:
        """Tells whether the text or either validator has changed."""
        return (self.digest, self.etag, self.last_modified) != (other.digest, other.etag, other.last_modified)

    def replaces(self, other: "Copy") -> bool:
        """Tells whether it differs although both answer the same request."""
        return self.target == other.target and self.variant == other.variant and self.differs_from(other)


class Mention(NamedTuple):
    """What one copy of a manifest says of one name. What it does not say is None or empty."""

    copy: Copy
    live: bool
    is_segment: bool = True
    """False for what many segments share: an init segment, an index or a key."""
    number: int | None = None
    """In a playlist: the media sequence number."""
    date_s: float | None = None
    """In a playlist: when it was recorded."""
    start_s: float | None = None
    """In a live MPD: the time of day at which it starts."""
    duration_s: float | None = None
    encoding: str = ""
    """Its codecs and its picture's size, or how it is encrypted."""
    bandwidth: int = 0
    before_edge_s: float = 0.0
    """The time from its start to the end of the latest segment."""
    slack_s: float = math.inf
    """How far the edge of one stream may fall behind real time between two copies."""

    @property
    def made_s(self) -> float:
        """About when a live segment was begun, on the cache's clock."""
        return self.copy.earliest_s - self.before_edge_s


def compare(old: Mention, new: Mention) -> Verdict:
    """Judges an object that was fetched under the mention `old`, now that its name has the mention `new`."""
    has_dates = old.date_s is not None and new.date_s is not None
    # Dates are counted on from the latest that a playlist states, so they drift a little.
    is_redated = _apart(old.date_s, new.date_s, (new.duration_s or 0.0) / 2 + SAME_TIME_S)
    is_renumbered = _apart(old.number, new.number, 0)
    is_or_was_live = old.live or new.live
    if is_or_was_live and has_dates and not is_redated and not _is_recut(old, new):
        return Verdict.SAME
    if is_or_was_live and (is_renumbered or _apart(old.start_s, new.start_s, SAME_TIME_S)):
        return Verdict.REUSED
    if is_redated or _is_recut(old, new):
        return Verdict.REPLACED
    if old.live:
        return _compare_with_live(old, new)
    if new.live:
        was_made_before_the_end = new.copy.latest_s < old.copy.earliest_s
        return Verdict.OLDER_COPY if was_made_before_the_end else Verdict.REPLACED
    if new.copy.replaces(old.copy):
        return Verdict.DOUBT
    return Verdict.CHECK if new.copy.differs_from(old.copy) else Verdict.SAME


def _apart(first: float | None, second: float | None, tolerance: float) -> bool:
    return first is not None and second is not None and abs(first - second) > tolerance


def _is_recut(old: Mention, new: Mention) -> bool:
    """Tells whether the object has another length or encoding than it had."""
    if old.encoding and new.encoding and old.encoding != new.encoding:
        return True
    return _apart(old.duration_s, new.duration_s, SAME_TIME_S)


def _compare_with_live(old: Mention, new: Mention) -> Verdict:
    """Judges by whether the stream has moved on as far as the clock has."""
    if not new.live and new.number is None:
        # A static MPD has no times of day, so nothing ties a recording to its broadcast.
        return Verdict.DOUBT
    slack_s = max(old.slack_s, new.slack_s)
    elapsed_s = new.copy.earliest_s - old.copy.latest_s
    advance_s = 0.0 if slack_s == math.inf else new.before_edge_s - old.before_edge_s
    if advance_s < min(elapsed_s, 0.0) - slack_s:
        return Verdict.REPLACED
    if elapsed_s > max(advance_s, 0.0) + slack_s:
        # A stream that has ended had a reason to stand still.
        return Verdict.REPLACED if new.live else Verdict.DOUBT
    if old.bandwidth != new.bandwidth:
        return Verdict.DOUBT
    return Verdict.OLDER_COPY if advance_s < -SAME_TIME_S else Verdict.SAME
