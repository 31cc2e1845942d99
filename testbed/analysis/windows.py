"""Quality over time."""

from collections.abc import Sequence

import pandas as pd

from testbed.accounting import qoe
from testbed.analysis.estimates import LATE, sampled_columns

_WINDOW_S = 60


def mos_by_minute(segments: pd.DataFrame, keep: Sequence[str] = ()) -> pd.DataFrame:
    """One row for each client and minute of a run, scored from the segments that arrived then and were watched."""
    video = segments[(segments["kind"] == "video") & (segments["watched_s"] > 0)]
    video = video.assign(minute=(video["received_s"] // _WINDOW_S).astype(int) + 1)
    levels = ((video["rung"] + 1) / video["rungs"]).to_numpy()
    stalls_s, durations_s = video["stall_s"].to_numpy(), video["watched_s"].to_numpy()
    windows = list(video.groupby(["run", "client", "minute"], sort=False).indices.values())
    columns = list(dict.fromkeys(["run", "valid", "client", "group", *keep, "minute", *sampled_columns(video), LATE]))
    scores = [
        qoe.mos(levels[rows].tolist(), [each for each in stalls_s[rows].tolist() if each], durations_s[rows].sum())
        for rows in windows
    ]
    return video[columns].iloc[[rows[0] for rows in windows]].assign(mos=scores).reset_index(drop=True)
