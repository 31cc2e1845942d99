"""Checks a scenario's trace_units before any file is read."""

from topologies.traces.stated import parse_stated_layout


def parse_hints(units: str | None) -> None:
    """Refuses a value of trace_units that no trace could be read with."""
    parse_stated_layout(units)
