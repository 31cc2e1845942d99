"""Quality over time: the mean opinion score of each minute of a run."""

from collections.abc import Sequence

import pandas as pd

from testbed.accounting import qoe
from testbed.analysis.estimates import LATE, sampled_columns

_WINDOW_S = 60


def _stalls_by_scored_row(segments: pd.DataFrame, is_scored: pd.Series) -> dict[int, list[float]]:
    """Returns the stalls' lengths, by the position among the scored rows of the row with which they count.

    A stall stands in the row of the segment that ended it. If that is audio, or was never watched, the stall counts
    with the same viewer's scored row before it, or else with the one after.
    """
    viewer = [segments["run"], segments["client"]]
    position = (is_scored.cumsum() - 1).where(is_scored)
    position = position.groupby(viewer).ffill().groupby(viewer).bfill()
    counts = (segments["stall_s"] > 0) & position.notna()
    stalls_s: dict[int, list[float]] = {}
    for row, stall_s in zip(position[counts], segments["stall_s"][counts], strict=True):
        stalls_s.setdefault(int(row), []).append(stall_s)
    return stalls_s


def mos_by_minute(segments: pd.DataFrame, keep: Sequence[str] = ()) -> pd.DataFrame:
    """Returns the rows of minutes.csv, with the columns in `keep` among their labels.

    It is written for edge groups. There is a row for each client and `minute`, which is counted from 1. Its `mos` is
    that of the video segments that arrived in the minute and were watched.
    """
    is_scored = (segments["kind"] == "video") & (segments["watched_s"] > 0)
    video = segments[is_scored]
    video = video.assign(minute=(video["received_s"] // _WINDOW_S).astype(int) + 1)
    levels = ((video["rung"] + 1) / video["rungs"]).to_numpy()
    stalls_s = _stalls_by_scored_row(segments, is_scored)
    durations_s = video["watched_s"].to_numpy()
    windows = list(video.groupby(["run", "client", "minute"], sort=False).indices.values())
    columns = list(dict.fromkeys(["run", "valid", "client", "group", *keep, "minute", *sampled_columns(video), LATE]))
    scores = []
    for rows in windows:
        stalls = [stall_s for row in rows for stall_s in stalls_s.get(row, ())]
        scores.append(qoe.mos(levels[rows].tolist(), stalls, durations_s[rows].sum()))
    first_rows = [rows[0] for rows in windows]
    return video[columns].iloc[first_rows].assign(mos=scores).reset_index(drop=True)
