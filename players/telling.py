"""What the player says of itself in CMCD with each media request."""

from collections.abc import Sequence

from dashcore import cmcd
from players.abr import Download, average_bps
from players.track import Track


def state(track: Track, rung: int, duration_s: float, level_s: float, history: Sequence[Download]) -> cmcd.Data:
    data: cmcd.Data = {
        "ot": track.kind[0],
        "br": round(track.bitrates_bps[rung] / 1000),
        "tb": round(track.bitrates_bps[-1] / 1000),
        "d": round(duration_s * 1000),
        "bl": round(level_s * 10) * 100,
        cmcd.BUFFER: round(level_s * 1000),
    }
    if history:
        throughput_bps = average_bps(history)
        data["mtp"] = round(throughput_bps / 1e5) * 100
        data[cmcd.AVERAGE] = round(throughput_bps)
    return data
