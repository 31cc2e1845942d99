"""Dates as HTTP writes them (RFC 9110, section 5.6.7), and as manifests do. All are seconds since 1970."""

import re
from datetime import UTC, datetime
from email.utils import formatdate

RUN_EPOCH_S = 1_735_689_600.0
"""The time of day at a run's time zero, for live streams: the start of 2025."""
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY, _LONG_DAY = "(?:mon|tue|wed|thu|fri|sat|sun)", "(?:mon|tues|wednes|thurs|fri|satur|sun)day"
_MONTH, _TIME = f"(?P<month>{'|'.join(_MONTHS)})", r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>[0-5]\d|60)"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        rf"{_DAY}, (?P<day>\d\d) {_MONTH} (?P<year>\d{{4}}) {_TIME} gmt",
        rf"{_LONG_DAY}, (?P<day>\d\d)-{_MONTH}-(?P<year>\d\d) {_TIME} gmt",
        rf"{_DAY} {_MONTH} (?P<day>[ \d]\d) {_TIME} (?P<year>\d{{4}})",
    )
]
_FIRST_SHORT_YEAR = 1977
"""A year of two digits is this or one of the 99 after it, so that it lies at most about 50 years ahead."""


def parse_http_date(text: str) -> float | None:
    """None for anything but the three forms, in any letter case."""
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if not match:
        return None
    year, day, hour, minute, second = (int(match[name]) for name in ("year", "day", "hour", "minute", "second"))
    if len(match["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    try:
        return (
            datetime(year, _MONTHS.index(match["month"].lower()) + 1, day, hour, minute, tzinfo=UTC).timestamp()
            + second
        )
    except ValueError:
        return None


def http_date(unix_s: float) -> str:
    return formatdate(unix_s, usegmt=True)


def parse_iso_date(text: str) -> float | None:
    """One that names no zone is in UTC."""
    try:
        date = datetime.fromisoformat(text.strip())
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def iso_date(unix_s: float) -> str:
    return datetime.fromtimestamp(round(unix_s, 3), UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
