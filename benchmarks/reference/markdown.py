"""Numbers and tables as the docs show them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scripts.markdown_table import table
from testbed.analysis.estimates import estimate_of


def with_minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves a name like QoE as it is."""
    return text[0].upper() + text[1:]


def with_units(quantities: str) -> str:
    """Turns a scenario's "20Mbit, 10ms" into "20 Mbit/s, 10 ms"."""
    return quantities.replace("Mbit", " Mbit/s").replace("ms", " ms")


def number(value: float, digits: int = 2, sign: str = "") -> str:
    if math.isnan(value):
        return "n/a"
    return with_minus(f"{value:{sign}z,.{digits}f}")


def estimate(row: Mapping[str, Any], metric: str, digits: int = 2, sign: str = "", scale: float = 1) -> str:
    """Shows a mean from a row of `Results.means` with its interval, unless there is none or that rounds to nothing."""
    text = number(row[metric] * scale, digits, sign)
    half_width = row[f"{metric}_ci"] * scale
    if round(half_width, digits) > 0:
        text += f" ± {number(half_width, digits)}"
    return text


def mean_of(samples: pd.Series, digits: int, sign: str = "") -> str:
    """Shows the mean of independent samples, as `estimate` does."""
    found = estimate_of(samples)
    return estimate({"mean": found.mean, "mean_ci": found.half_width}, "mean", digits, sign)


def claims_table(claims_csv: Path) -> str:
    """Shows every claim of a study's report."""
    claims = pd.read_csv(claims_csv, keep_default_na=False)
    return table(["Claim", "Verdict", "Evidence"], claims[["claim", "verdict", "evidence"]].itertuples(index=False))
