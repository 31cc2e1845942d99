"""The headers with which an origin tells a cache which segment comes next."""

from urllib.parse import unquote

from dashcore.fetch import ByteRange, Headers
from dashcore.http import cmcd, cmsd
from dashcore.manifest import Location, Representation
from dashcore.manifest.next_object import announcement
from origin.publishing.settings import BASE_URL
from origin.titles.title import Title


class HintWriter:
    """Writes the hints for one title's segments. `kind` is cmsd or assist."""

    def __init__(self, title: Title, kind: str) -> None:
        self._representations = title.indexed().representations
        self._kind = kind

    def headers_for(self, name: str, byte_range: ByteRange | None, request_headers: Headers) -> Headers:
        """Returns the headers to add to a response. What is no media segment gets none."""
        location = Location(BASE_URL + name, byte_range)
        for representation in self._representations:
            segments = representation.segments
            if not segments:
                continue
            index = segments.find(location)
            if index is None:
                continue
            next_object: cmcd.Data = {}
            if index + 1 < len(segments):
                next_object = announcement(location, segments[index + 1])
            if self._kind == "cmsd":
                return _cmsd_static(representation, segments.timeline.duration_s(index), next_object)
            # The kind `assist` is sent only on request, and cannot name a byte range.
            if cmsd.ASSIST_ENABLED in request_headers and next_object.keys() == {"nor"}:
                return {cmsd.ASSIST_PATH: unquote(str(next_object["nor"])).replace(",", "%2C")}
        return {}


def _cmsd_static(representation: Representation, duration_s: float, next_object: cmcd.Data) -> Headers:
    """Returns the header CMSD-Static, whose keys are written as those of CMCD are."""
    data: cmcd.Data = {
        "ot": {"video": "v", "audio": "a"}.get(representation.kind, "o"),
        "st": "v",
        "br": round(representation.bandwidth / 1000),
        "d": round(1000 * duration_s),
    }
    return {cmsd.STATIC: ",".join(cmcd.to_headers(data | next_object).values())}
