"""Checks times that state no unit against the columns beside them, before they are taken for seconds."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from dashcore.errors import InputError
from dashcore.tables.cells import plain_number
from dashcore.tables.names import MICROSECOND, MILLISECOND, ColumnName
from dashcore.tables.table import Table
from dashcore.tables.times import unix_unit
from topologies.traces.stated import how_to_state_units

_TOLERANCE = 0.2
"""By this share a row's length may differ from the step in its time, and still be that step. It is our choice."""


def refuse_if_not_seconds(
    table: Table, names: Sequence[ColumnName], clock: int, times: Sequence[float], rates_bps: Sequence[float]
) -> None:
    """Refuses times whose steps, as ms or µs, are what another column says that the rows last."""
    if unix_unit(times[0]):
        return
    gaps = [after - before for before, after in pairwise(times[: len(table.sample)])]
    for column, name in enumerate(names):
        ratios = []
        for row, gap, rate_bps in zip(table.sample, gaps, rates_bps, strict=False):
            number = plain_number(row[column]) if column < len(row) else None
            length_s = _row_length_s(name, number or 0.0, rate_bps)
            if length_s > 0 and gap > 0:
                ratios.append(length_s / gap)
        for unit in MILLISECOND, MICROSECOND:
            if ratios and abs(median(ratios) / unit.size - 1) <= _TOLERANCE:
                raise InputError(
                    f"the column {names[clock].text!r} does not say its unit, and {name.text!r} shows that it counts "
                    f"{unit.name}, not seconds; {how_to_state_units(unit.name)}"
                )


def _row_length_s(name: ColumnName, number: float, rate_bps: float) -> float:
    """Returns how long a row lasts by a column of intervals or of bytes, or 0 if the column does not tell."""
    if name.is_duration and name.time_unit:
        return number * name.time_unit.size
    if name.amount_bits and rate_bps > 0:
        return number * name.amount_bits / rate_bps
    return 0.0
