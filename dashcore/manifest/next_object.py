"""How a player in CMCD, or an origin in CMSD, names the next object."""

import posixpath
from urllib.parse import quote

from dashcore.fetch import split_url
from dashcore.http import cmcd
from dashcore.manifest import Location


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
