"""The query that a manifest tells players to add to their requests (ISO/IEC 23009-1, Annex I), such as a token."""

import re
from urllib.parse import urlsplit

from dashcore.manifest.document import Element, children

SCHEME = "urn:mpeg:dash:urlparam:"
_PLACE = re.compile(r"\$(querypart|query:[^$]*|)\$")


def query_of(level: Element, manifest_url: str, inherited: str = "") -> str:
    """What holds inside this element of the manifest."""
    parts = [inherited]
    for holder in children(level, "EssentialProperty") + children(level, "SupplementalProperty"):
        if holder.get("schemeIdUri", "").lower().startswith(SCHEME):
            for info in holder.iterchildren("{*}UrlQueryInfo", "{*}ExtUrlQueryInfo"):
                if {"segment", "*"} & set(info.get("includeInRequests", "segment").split()):
                    parts.append(_filled(info, manifest_url))
    return "&".join(dict.fromkeys(filter(None, parts)))


def _filled(info: Element, manifest_url: str) -> str:
    own = urlsplit(manifest_url).query if info.get("useMPDUrlQuery", "").strip() in ("true", "1") else ""
    whole = "&".join(filter(None, [own, info.get("queryString", "")]))
    values = {f"query:{name}": value for name, _, value in (pair.partition("=") for pair in whole.split("&"))}
    values |= {"querypart": whole, "": "$"}
    return _PLACE.sub(lambda place: values.get(place[1], ""), info.get("queryTemplate", "$querypart$")[:200])
