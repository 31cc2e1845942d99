"""Names the next object, as a player does in CMCD and an origin in CMSD."""

import posixpath
from urllib.parse import quote

from dashcore.fetch import split_url
from dashcore.http import cmcd
from dashcore.manifest import Location


def announcement(this: Location, following: Location) -> cmcd.Data:
    """Returns `nor`, the next object's URL relative to this one's and percent-encoded, and `nrr`, its range.

    An object on another site cannot be named.
    """
    site, target = split_url(this.url)
    next_site, next_target = split_url(following.url)
    if site != next_site:
        return {}
    data: cmcd.Data = {}
    if following.byte_range:
        first, last = following.byte_range
        data["nrr"] = f"{first}-{last}"
    if target != next_target:
        path, mark, query = next_target.partition("?")
        relative = posixpath.relpath(path, posixpath.dirname(target.partition("?")[0]))
        if ":" in relative:
            # A colon in the first part would be taken for a scheme's.
            relative = "./" + relative
        data["nor"] = quote(relative + mark + query, safe="")
    return data
