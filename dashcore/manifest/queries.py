"""Reads the query, such as a token, that an MPD tells players to add to their requests (ISO/IEC 23009-1, Annex I)."""

import re
from urllib.parse import urlsplit

from dashcore.manifest.document import Element, children

SCHEME = "urn:mpeg:dash:urlparam:"
_PLACEHOLDER = re.compile(r"\$(querypart|query:[^$]*|)\$")
_MAX_TEMPLATE_LENGTH = 200
"""Our bound on how much of a template is read, as each placeholder may bring in a whole query."""


def query_of(level: Element, manifest_url: str, inherited: str = "") -> str:
    """Returns the query for the segments inside this element: what it inherits, and then what it adds."""
    parts = [inherited]
    for descriptor in children(level, "EssentialProperty") + children(level, "SupplementalProperty"):
        if not descriptor.get("schemeIdUri", "").lower().startswith(SCHEME):
            continue
        for info in descriptor.iterchildren("{*}UrlQueryInfo", "{*}ExtUrlQueryInfo"):
            requests = info.get("includeInRequests", "segment").split()
            if "segment" in requests or "*" in requests:
                parts.append(_fill_template(info, manifest_url))
    distinct_parts = dict.fromkeys(part for part in parts if part)
    return "&".join(distinct_parts)


def _fill_template(info: Element, manifest_url: str) -> str:
    """Fills in a queryTemplate, where $querypart$ is the whole query, $query:name$ one value of it, and $$ a dollar."""
    sources = [info.get("queryString", "")]
    if info.get("useMPDUrlQuery", "").strip() in ("true", "1"):
        sources.insert(0, urlsplit(manifest_url).query)
    query = "&".join(source for source in sources if source)
    values = {"querypart": query, "": "$"}
    for argument in query.split("&"):
        name, _, value = argument.partition("=")
        values[f"query:{name}"] = value
    template = info.get("queryTemplate", "$querypart$")[:_MAX_TEMPLATE_LENGTH]
    return _PLACEHOLDER.sub(lambda placeholder: values.get(placeholder[1], ""), template)
