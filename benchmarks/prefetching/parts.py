"""Measures what each part of `lookahead` gains, by leaving it out."""

from pathlib import Path

import pandas as pd

from benchmarks.prefetching.cases import LEAVING
from benchmarks.prefetching.draws import by_draw, by_setting, overall
from benchmarks.prefetching.policies import LOOKAHEAD, WITHOUT
from benchmarks.prefetching.viewers import simulate_half
from benchmarks.report import Check, Report


def gains(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns for each part its gain in QoE overall and where that is largest, and the waste where viewers leave."""
    qoe = by_draw(rows, "qoe_lin")
    wasted_mb = by_draw(rows, "wasted_bytes").loc[LEAVING].mean() / 1e6
    by_part = {}
    for part in WITHOUT:
        gained = qoe["lookahead"] - qoe[part]
        best_setting = gained.groupby("setting").mean().idxmax()
        gain = overall(gained)
        best_gain = overall(gained.loc[[best_setting]])
        by_part[part] = {
            "gain": gain.mean,
            "gain_ci": gain.half_width,
            "best_setting": best_setting,
            "best_gain": best_gain.mean,
            "best_gain_ci": best_gain.half_width,
            "wasted_mb_with": wasted_mb["lookahead"],
            "wasted_mb_without": wasted_mb[part],
        }
    return pd.DataFrame.from_dict(by_part, orient="index")


def measure(half: str, traces: Path, draws: int, out: Path | None = None) -> Report[Check]:
    """Returns tables alone, since the parts have no targets."""
    rows = simulate_half(half, traces, draws, LOOKAHEAD | WITHOUT, out)
    tables = {
        "qoe_lin": by_setting(rows, "qoe_lin"),
        "wasted MB": by_setting(rows, "wasted_bytes") / 1e6,
        "gains": gains(rows),
    }
    return Report([], tables)
