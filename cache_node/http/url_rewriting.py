"""The origin's URLs for itself, and what they are at the cache. It keeps a client with the cache."""

import re
from urllib.parse import quote, urlsplit

from dashcore.fetch import Headers, split_url
from dashcore.http.urls import join, plain_path

_HOST = re.compile(r"[\w.:\[\]-]{1,255}", re.ASCII)
_CLIMBING = re.compile(r"(/|%2f|\\|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c)", re.IGNORECASE)
_PORTS = {"http": 80, "https": 443}
NAMELESS = "http://cache"
"""The cache's site for a client that has sent no Host."""
PLACES = ("location", "content-location")


def site_of(headers: Headers) -> str:
    """The site by which a client knows this cache. It never decides where a fetch goes."""
    host = headers.get("host", "")
    scheme = "https" if headers.get("x-forwarded-proto") == "https" else "http"
    return f"{scheme}://{host}" if _HOST.fullmatch(host) else NAMELESS


def _server(url: str) -> tuple[str, str, int] | None:
    try:
        parts = urlsplit(url)
        return parts.scheme, (parts.hostname or "").rstrip("."), parts.port or _PORTS.get(parts.scheme, 0)
    except ValueError:
        return None


def joined(base: str, reference: str) -> str:
    """Empty if the reference is no URL. Nothing is encoded, so that a template stays one."""
    try:
        return join(base, reference)
    except ValueError:
        return ""


class Home:
    """The site, or the folder on a site, that the cache stands for."""

    def __init__(self, origin: str, host: str = "") -> None:
        """`host` is the name by which the origin knows itself, if that is not the one in `origin`."""
        self.url = origin.rstrip("/")
        site, folder = split_url(self.url)
        self.folder = folder.rstrip("/")
        scheme, _, port = own = _server(site) or ("http", "", 0)
        named = _server(f"{scheme}://{host}") if host else None
        self._servers = {own, *([named, (*named[:2], port)] if named else [])}
        self._names = [name.encode() for _, name, _ in self._servers]
        self.public_url = f"{scheme}://{host}{self.folder}" if host else self.url

    def escapes(self, target: str) -> bool:
        return bool(self.folder and _CLIMBING.search(target.partition("?")[0]))

    def may_be_named_in(self, text: bytes) -> bool:
        lower = text.replace(b"\0", b"").lower()
        return bool(self.folder) or any(name in lower for name in self._names)

    def is_own(self, url: str) -> bool:
        return _server(url) in self._servers

    def target_of(self, url: str) -> str | None:
        """What to ask the cache for, to get this absolute URL. None if it lies elsewhere."""
        if not self.is_own(url):
            return None
        path, mark, query = split_url(url)[1].partition("?")
        steps, depth = path.split("/"), self.folder.count("/") + 1
        if plain_path("/".join(steps[:depth])) != plain_path(self.folder) or len(steps) == depth:
            return None
        target = "/" + "/".join(steps[depth:]) + mark + query
        return None if self.escapes(target) else target

    def resolve(self, target: str, reference: str) -> str | None:
        """The same for a reference in the origin's response to `target`."""
        found = self.target_of(joined(self.public_url + target, reference).partition("#")[0])
        return found and quote(found, safe="%/:=&?~+!$,;'@()*[]|^", encoding="latin-1", errors="replace")

    def translated(self, reference: str, origin_base: str, cache_base: str, site: str) -> str:
        """What must stand in its place, for a client that resolves it against `cache_base` to get what was meant."""
        meant = joined(origin_base, reference)
        target = self.target_of(meant)
        if not meant or joined(cache_base, reference) == (meant if target is None else site + target):
            return reference
        if target is None:
            return meant
        # A path that starts with two slashes would be taken for a host.
        return site + target if site != NAMELESS else "/." * target.startswith("//") + target

    def rewrite_headers(self, headers: Headers, target: str) -> None:
        """Changes a response's redirect and cookies."""
        for name in PLACES:
            if name in headers:
                headers[name] = self.translated(headers[name], self.public_url + target, NAMELESS + target, NAMELESS)
        if "set-cookie" in headers:
            cookies = re.sub(r"(?i); *domain=[^;\n]*", "", headers["set-cookie"])
            if self.folder:
                cookies = re.sub(rf"(; *(?i:path)=){re.escape(self.folder)}(?:/|(?=;|\n|$))", r"\1/", cookies)
            headers["set-cookie"] = cookies
