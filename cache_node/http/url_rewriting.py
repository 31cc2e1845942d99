"""Translates the origin's URLs for itself into the cache's, so that a client stays with the cache.

A site is a scheme and a host, and a target is a path with its query. The cache may stand for one folder of the origin,
in which case its root is that folder, and no target may climb out of it.

URLs of other sites are left alone, and those outside the origin's folder lead straight to the origin. A cookie loses
its domain, so that the client sends it back to the cache.
"""

import re
from urllib.parse import quote, urlsplit

from dashcore.fetch import Headers, split_url
from dashcore.http.urls import join, plain_path

_HOST = re.compile(r"[\w.:\[\]-]{1,255}", re.ASCII)
_CLIMBING = re.compile(r"(/|%2f|\\|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c)", re.IGNORECASE)
_PORTS = {"http": 80, "https": 443}
NAMELESS = "http://cache"
"""The cache's site for a client that has sent no Host."""
URL_HEADERS = ("location", "content-location")


def site_of(headers: Headers) -> str:
    """Returns the site by which a client knows this cache. It never decides where a fetch goes."""
    host = headers.get("host", "")
    scheme = "https" if headers.get("x-forwarded-proto") == "https" else "http"
    return f"{scheme}://{host}" if _HOST.fullmatch(host) else NAMELESS


def _server(url: str) -> tuple[str, str, int] | None:
    """Returns a URL's scheme, host and port, or None if it is malformed."""
    try:
        parts = urlsplit(url)
        return parts.scheme, (parts.hostname or "").rstrip("."), parts.port or _PORTS.get(parts.scheme, 0)
    except ValueError:
        return None


def joined(base: str, reference: str) -> str:
    """Resolves a reference, or returns "" if it is no URL. Nothing is encoded, so that a template stays one."""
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
        own = _server(site) or ("http", "", 0)
        scheme, _, port = own
        self._servers = {own}
        """All the ways in which the origin may name itself."""
        named = _server(f"{scheme}://{host}") if host else None
        if named:
            named_scheme, name, _ = named
            self._servers |= {named, (named_scheme, name, port)}
        self._names = [name.encode() for _, name, _ in self._servers]
        self.public_url = f"{scheme}://{host}{self.folder}" if host else self.url

    def escapes(self, target: str) -> bool:
        """Tells whether a target may climb out of the folder, however its dots and slashes are encoded."""
        return bool(self.folder and _CLIMBING.search(target.partition("?")[0]))

    def may_be_named_in(self, text: bytes) -> bool:
        """Tells cheaply whether a manifest may need rewriting."""
        lower = text.replace(b"\0", b"").lower()
        return bool(self.folder) or any(name in lower for name in self._names)

    def is_own(self, url: str) -> bool:
        return _server(url) in self._servers

    def target_of(self, url: str) -> str | None:
        """Returns what to ask the cache for, to get this absolute URL, or None if it lies elsewhere."""
        if not self.is_own(url):
            return None
        path, mark, query = split_url(url)[1].partition("?")
        steps = path.split("/")
        depth = self.folder.count("/") + 1
        if plain_path("/".join(steps[:depth])) != plain_path(self.folder) or len(steps) == depth:
            return None
        target = "/" + "/".join(steps[depth:]) + mark + query
        return None if self.escapes(target) else target

    def resolve(self, target: str, reference: str) -> str | None:
        """Returns the same as `target_of`, for a reference in the origin's response to `target`."""
        found = self.target_of(joined(self.public_url + target, reference).partition("#")[0])
        return found and quote(found, safe="%/:=&?~+!$,;'@()*[]|^", encoding="latin-1", errors="replace")

    def translated(self, reference: str, origin_base: str, cache_base: str, site: str) -> str:
        """Returns the reference that leads from `cache_base` to what this one meant from `origin_base`."""
        meant = joined(origin_base, reference)
        target = self.target_of(meant)
        if not meant or joined(cache_base, reference) == (meant if target is None else site + target):
            return reference
        if target is None:
            return meant
        if site != NAMELESS:
            return site + target
        # A path that starts with two slashes would be taken for a host.
        return "/." + target if target.startswith("//") else target

    def rewrite_headers(self, headers: Headers, target: str) -> None:
        """Changes a response's redirect and cookies, so that they apply to the cache."""
        for name in URL_HEADERS:
            if name in headers:
                headers[name] = self.translated(headers[name], self.public_url + target, NAMELESS + target, NAMELESS)
        if "set-cookie" in headers:
            cookies = re.sub(r"(?i); *domain=[^;\n]*", "", headers["set-cookie"])
            if self.folder:
                cookies = re.sub(rf"(; *(?i:path)=){re.escape(self.folder)}(?:/|(?=;|\n|$))", r"\1/", cookies)
            headers["set-cookie"] = cookies
