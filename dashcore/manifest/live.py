"""What a dynamic MPD says of its stream as a whole."""

import math
from dataclasses import dataclass

from dashcore.http.dates import parse_iso_date
from dashcore.manifest.document import Element, children, decimal, duration, fault
from dashcore.manifest.segments import resolve

CLOCK_SCHEME = "urn:mpeg:dash:utc:"


@dataclass(frozen=True)
class Live:
    """The timing of a live stream. Times of day are seconds since 1970."""

    start_s: float
    """When the title's time was zero."""
    update_s: float | None = None
    """For how long the manifest holds; None for ever."""
    end_s: float = math.inf
    kept_s: float = math.inf
    """For how long after its end a segment stays on the server."""
    target_s: float | None = None
    """The latency that it suggests."""
    rates: tuple[float | None, float | None] = (None, None)
    """The slowest and the fastest playback that it allows."""
    clocks: tuple[tuple[str, str], ...] = ()
    """Ways to learn the origin's time, each a kind, such as http-iso, with a URL or a date."""
    location: str | None = None
    """Where the next manifest is, if not where this one was."""


def _number(root: Element, name: str, attribute: str) -> float | None:
    holders = (each for service in children(root, "ServiceDescription") for each in children(service, name))
    return next((float(value) for each in holders if (value := decimal(each, attribute)) and value > 0), None)


def _clocks(root: Element, url: str) -> tuple[tuple[str, str], ...]:
    found = []
    for each in children(root, "UTCTiming"):
        kind = each.get("schemeIdUri", "").lower().removeprefix(CLOCK_SCHEME).partition(":")[0]
        for value in each.get("value", "").split():
            found.append((kind, resolve(url, value) if kind.startswith("http") else value))
    return tuple(found)


def read_live(root: Element, url: str) -> Live:
    start_s = parse_iso_date(root.get("availabilityStartTime", ""))
    if start_s is None:
        raise fault(root, "is live, and so needs an availabilityStartTime like 2026-01-01T00:00:00Z")
    names = "minimumUpdatePeriod", "mediaPresentationDuration", "timeShiftBufferDepth", "suggestedPresentationDelay"
    update, length, kept, delay = (duration(root, name) for name in names)
    target_ms, moved = _number(root, "Latency", "target"), children(root, "Location")
    return Live(
        start_s,
        None if update is None else float(update),
        start_s + float(length or math.inf),
        float(kept or math.inf),
        target_ms / 1000 if target_ms else float(delay) if delay else None,
        (_number(root, "PlaybackRate", "min"), _number(root, "PlaybackRate", "max")),
        _clocks(root, url),
        resolve(url, moved[0].text or "") if moved else None,
    )
