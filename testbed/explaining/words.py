"""How explanations write times, rates and lists."""

from collections.abc import Sequence


def seconds(time_s: float) -> str:
    """Writes a time to a tenth of a second, or to a hundredth if it is below one second."""
    digits = 2 if abs(time_s) < 1 else 1
    return f"{round(time_s, digits) + 0.0:g} s"  # Adding zero turns -0.0 into 0.0.


def span(start_s: float, end_s: float) -> str:
    """Writes a span of time, like "from 71.2 s to 75 s"."""
    return f"from {seconds(start_s)} to {seconds(end_s)}"


def mbps(rate_bps: float) -> str:
    """Writes a rate in Mbit/s, to three digits."""
    return f"{float(f'{rate_bps / 1e6:.3g}'):g} Mbit/s"


def listed(items: Sequence[str]) -> str:
    """Joins items with commas and a last "and"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])}, and {items[-1]}"
