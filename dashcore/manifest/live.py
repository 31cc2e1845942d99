"""Reads what a dynamic MPD says of its live stream as a whole."""

import math
from dataclasses import dataclass

from dashcore.http.dates import parse_iso_date
from dashcore.manifest.document import Element, children, decimal, duration, fault
from dashcore.manifest.segments import resolve

CLOCK_SCHEME = "urn:mpeg:dash:utc:"


@dataclass(frozen=True)
class LiveTiming:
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
    is_recording: bool = False
    """Whether the stream has ended with a static manifest, whose times need not be those that it had."""


def _service_number(root: Element, name: str, attribute: str) -> float | None:
    """Returns the first value above zero that a ServiceDescription gives for this element and attribute."""
    for service in children(root, "ServiceDescription"):
        for element in children(service, name):
            value = decimal(element, attribute)
            if value is not None and value > 0:
                return float(value)
    return None


def _clocks(root: Element, url: str) -> tuple[tuple[str, str], ...]:
    found = []
    for each in children(root, "UTCTiming"):
        kind = each.get("schemeIdUri", "").lower().removeprefix(CLOCK_SCHEME).partition(":")[0]
        for value in each.get("value", "").split():
            found.append((kind, resolve(url, value) if kind.startswith("http") else value))
    return tuple(found)


def read_live(root: Element, url: str) -> LiveTiming:
    """Reads the timing of the dynamic MPD that was fetched from `url`."""
    start_s = parse_iso_date(root.get("availabilityStartTime", ""))
    if start_s is None:
        raise fault(root, "is live, and so needs an availabilityStartTime like 2026-01-01T00:00:00Z")
    update_period = duration(root, "minimumUpdatePeriod")
    length = duration(root, "mediaPresentationDuration")
    time_shift_depth = duration(root, "timeShiftBufferDepth")
    locations = children(root, "Location")
    return LiveTiming(
        start_s=start_s,
        update_s=None if update_period is None else float(update_period),
        end_s=start_s + float(length or math.inf),
        kept_s=float(time_shift_depth or math.inf),
        target_s=_target_latency_s(root),
        rates=(_service_number(root, "PlaybackRate", "min"), _service_number(root, "PlaybackRate", "max")),
        clocks=_clocks(root, url),
        location=resolve(url, locations[0].text or "") if locations else None,
    )


def _target_latency_s(root: Element) -> float | None:
    """Returns the target of the ServiceDescription, or else the suggestedPresentationDelay."""
    suggested_delay = duration(root, "suggestedPresentationDelay")
    target_ms = _service_number(root, "Latency", "target")
    if target_ms:
        return target_ms / 1000
    return float(suggested_delay) if suggested_delay else None
