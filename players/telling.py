"""What the player says of itself in CMCD with each media request."""

import posixpath
from collections.abc import Sequence
from urllib.parse import quote

from dashcore import cmcd
from dashcore.fetch import split_url
from dashcore.manifest import Location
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


def announcement(this: Location, following: Location) -> cmcd.Data:
    """`nor` is the next object's URL, relative to this one's and percent-encoded, and `nrr` its range."""
    (site, target), (next_site, next_target) = split_url(this.url), split_url(following.url)
    data: cmcd.Data = {"nrr": "{}-{}".format(*following.byte_range)} if following.byte_range else {}
    if site != next_site:
        return {}
    if target != next_target:
        path, mark, query = next_target.partition("?")
        relative = posixpath.relpath(path, posixpath.dirname(target.partition("?")[0]))
        # A colon in the first part would be taken for a scheme's.
        data["nor"] = quote("./" * (":" in relative) + relative + mark + query, safe="")
    return data
