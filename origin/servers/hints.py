"""The headers with which an origin tells a cache what comes next."""

from urllib.parse import unquote

from dashcore.fetch import ByteRange, Headers
from dashcore.http import cmcd, cmsd
from dashcore.manifest import Location
from dashcore.manifest.next_object import announcement
from origin.publishing.settings import BASE_URL
from origin.titles.title import Title


class Hints:
    """For one title's segments. `kind` is cmsd or assist."""

    def __init__(self, title: Title, kind: str) -> None:
        self._representations = title.indexed().representations
        self._kind = kind

    def of(self, name: str, byte_range: ByteRange | None, request: Headers) -> Headers:
        this = Location(BASE_URL + name, byte_range)
        for each in self._representations:
            if each.segments and (index := each.segments.find(this)) is not None:
                named = announcement(this, each.segments[index + 1]) if index + 1 < len(each.segments) else {}
                if self._kind == "cmsd":
                    told: cmcd.Data = {"ot": each.kind[0] if each.kind in ("video", "audio") else "o", "st": "v"}
                    told |= {
                        "br": round(each.bandwidth / 1000),
                        "d": round(1000 * each.segments.timeline.duration_s(index)),
                    }
                    return {cmsd.STATIC: ",".join(cmcd.to_headers(told | named).values())}
                # This kind cannot name a range.
                if cmsd.ASSIST_ENABLED in request and named.keys() == {"nor"}:
                    return {cmsd.ASSIST_PATH: unquote(str(named["nor"])).replace(",", "%2C")}
        return {}
