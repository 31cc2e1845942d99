"""Keeps a client with the cache where the origin's redirects and cookies speak of the origin's own address."""

import re

from dashcore.errors import InputError
from dashcore.fetch import Headers, split_url
from dashcore.manifest.segments import resolve


def rehome(headers: Headers, origin: str, target: str) -> None:
    """`origin` is a site or a folder on one, with no slash at its end."""
    folder = split_url(origin)[1]
    if "location" in headers:
        try:
            url = resolve(origin + target, headers["location"])
        except InputError:
            url = ""
        if url.startswith(origin + "/") and not url.startswith(origin + "//"):
            headers["location"] = url.removeprefix(origin)
    if "set-cookie" in headers:
        cookies = re.sub(r"(?i); *domain=[^;\n]*", "", headers["set-cookie"])
        if folder != "/":
            cookies = re.sub(rf"(; *(?i:path)=){re.escape(folder)}(?:/|(?=;|\n|$))", r"\1/", cookies)
        headers["set-cookie"] = cookies
