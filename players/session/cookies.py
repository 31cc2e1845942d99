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
        """`set_cookie` has a line for each header."""
        headers = Message()
        for line in set_cookie.split("\n"):
            headers["set-cookie"] = line
        response: Any = SimpleNamespace(info=lambda: headers)
        self._jar.extract_cookies(response, Request(url))

    def header(self, url: str) -> dict[str, str]:
        request = Request(url)
        self._jar.add_cookie_header(request)
        return {"cookie": cookie} if (cookie := request.get_header("Cookie")) else {}
