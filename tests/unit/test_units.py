"""Quantities as people write them, and the spellings that are refused."""

import pytest

from dashcore import units
from dashcore.errors import InputError


@pytest.mark.parametrize(
    "text", ["10Mbit", "10 Mbps", "10 Mb/s", "10mbit", "10 Mbit/s", "10000kbps", "1.25 MB/s", "1e7bps"]
)
def test_spellings_of_one_rate(text):
    assert units.parse_rate(text) == 10e6


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.parse_size, "1.6GB", 1_600_000_000),
        (units.parse_size, "2 MiB", 2_097_152),
        (units.parse_duration, "250ms", 0.25),
        (units.parse_duration, "2 min", 120),
        (units.parse_duration, 0, 0),
        (units.parse_share, "0.5 %", 0.005),
        (units.parse_capacity, "1 segment", (1, True)),
        (units.parse_capacity, "512MB", (512e6, False)),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.parse_rate, 10, "no unit"),
        (units.parse_rate, "10MB", "not a unit of rate"),
        (units.parse_rate, "1,5Mbit", "comma"),
        (units.parse_rate, "-1Mbit", "negative"),
        (units.parse_rate, "1e999Mbit", "finite"),
        (units.parse_size, "512Mb", "bits or bytes"),
        (units.parse_duration, 40, "no unit"),
        (units.parse_share, 0.5, "no unit"),
        (units.parse_capacity, "2.5 segments", "whole number"),
    ],
)
def test_ambiguous_quantities_are_refused(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
