"""A player's cookies. Some servers hand one out with the manifest, and want it back with each segment."""

from email.message import Message
from http.cookiejar import CookieJar
from types import SimpleNamespace
from typing import Any
from urllib.request import Request


class Cookies:
    """The cookies that servers have set in one session."""

    def __init__(self) -> None:
        self._jar = CookieJar()

    def keep(self, url: str, set_cookie: str) -> None:
        """Stores the cookies of a response. `set_cookie` has a line for each Set-Cookie header."""
        headers = Message()
        for line in set_cookie.split("\n"):
            headers["set-cookie"] = line
        response: Any = SimpleNamespace(info=lambda: headers)
        self._jar.extract_cookies(response, Request(url))

    def header(self, url: str) -> dict[str, str]:
        """Returns the Cookie header for a request, or no header if no cookie applies."""
        request = Request(url)
        self._jar.add_cookie_header(request)
        cookie = request.get_header("Cookie")
        return {"cookie": cookie} if cookie else {}
