"""Reads and writes dates as HTTP has them (RFC 9110, section 5.6.7), and as manifests do, in seconds since 1970."""

import re
from datetime import UTC, datetime
from email.utils import formatdate

RUN_EPOCH_S = 1_735_689_600.0
"""The time of day at a run's time zero, for live streams: the start of 2025."""
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY = "(?:mon|tue|wed|thu|fri|sat|sun)"
_LONG_DAY = "(?:mon|tues|wednes|thurs|fri|satur|sun)day"
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_TIME = r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>[0-5]\d|60)"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        # Sun, 06 Nov 1994 08:49:37 GMT
        rf"{_DAY}, (?P<day>\d\d) {_MONTH} (?P<year>\d{{4}}) {_TIME} gmt",
        # Sunday, 06-Nov-94 08:49:37 GMT
        rf"{_LONG_DAY}, (?P<day>\d\d)-{_MONTH}-(?P<year>\d\d) {_TIME} gmt",
        # Sun Nov  6 08:49:37 1994
        rf"{_DAY} {_MONTH} (?P<day>[ \d]\d) {_TIME} (?P<year>\d{{4}})",
    )
]
_FIRST_SHORT_YEAR = 1977
"""A year of two digits is this or one of the 99 after it, so that it lies at most about 50 years ahead."""


def parse_http_date(text: str) -> float | None:
    """Reads a date in one of HTTP's three forms, in any letter case, and returns None for anything else."""
    for form in _FORMS:
        match = form.fullmatch(text)
        if match:
            return _seconds_since_1970(match)
    return None


def _seconds_since_1970(date: re.Match[str]) -> float | None:
    year = int(date["year"])
    if len(date["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    month = _MONTHS.index(date["month"].lower()) + 1
    try:
        minute = datetime(year, month, int(date["day"]), int(date["hour"]), int(date["minute"]), tzinfo=UTC)
    except ValueError:
        return None
    # The seconds are added afterwards, because datetime refuses a leap second.
    return minute.timestamp() + int(date["second"])


def http_date(unix_s: float) -> str:
    """Writes a date for an HTTP header."""
    return formatdate(unix_s, usegmt=True)


def parse_iso_date(text: str) -> float | None:
    """Reads a manifest's date (ISO 8601), or returns None. One that names no zone is in UTC."""
    try:
        date = datetime.fromisoformat(text.strip())
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def iso_date(unix_s: float) -> str:
    """Writes a date for a manifest, to the millisecond."""
    return datetime.fromtimestamp(round(unix_s, 3), UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
