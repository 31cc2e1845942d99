"""Quality over time: the mean opinion score of each minute of a run."""

from collections.abc import Sequence

import pandas as pd

from testbed.accounting import qoe
from testbed.analysis.estimates import LATE, sampled_columns

_WINDOW_S = 60


def mos_by_minute(segments: pd.DataFrame, keep: Sequence[str] = ()) -> pd.DataFrame:
    """Returns a row for each client and minute, scored from the segments that arrived then and were watched."""
    video = segments[(segments["kind"] == "video") & (segments["watched_s"] > 0)]
    video = video.assign(minute=(video["received_s"] // _WINDOW_S).astype(int) + 1)
    levels = ((video["rung"] + 1) / video["rungs"]).to_numpy()
    stalls_s = video["stall_s"].to_numpy()
    durations_s = video["watched_s"].to_numpy()
    windows = list(video.groupby(["run", "client", "minute"], sort=False).indices.values())
    columns = list(dict.fromkeys(["run", "valid", "client", "group", *keep, "minute", *sampled_columns(video), LATE]))
    scores = []
    for rows in windows:
        stalls = [stall_s for stall_s in stalls_s[rows].tolist() if stall_s]
        scores.append(qoe.mos(levels[rows].tolist(), stalls, durations_s[rows].sum()))
    first_rows = [rows[0] for rows in windows]
    return video[columns].iloc[first_rows].assign(mos=scores).reset_index(drop=True)
