"""What the HTTP/1.1 client and server have in common."""

import asyncio
import sys

from dashcore.errors import InputError
from dashcore.fetch import Headers

MAX_HEAD_BYTES = 64 * 1024

if sys.platform == "linux":
    from fcntl import ioctl
    from termios import FIONREAD, TIOCOUTQ

    def unacknowledged_bytes(descriptor: int) -> int:
        return int.from_bytes(ioctl(descriptor, TIOCOUTQ, b"\0\0\0\0"), sys.byteorder)

    def unread_bytes(transport: asyncio.Transport) -> int:
        if transport.is_closing():
            return 0
        return int.from_bytes(ioctl(transport.get_extra_info("socket").fileno(), FIONREAD, bytes(4)), sys.byteorder)
else:

    def unacknowledged_bytes(descriptor: int) -> int:
        return 0

    def unread_bytes(transport: asyncio.Transport) -> int:
        return 0


def add_header(headers: Headers, raw_name: bytes, raw_value: bytes) -> None:
    name, value = raw_name.decode("latin-1").lower(), raw_value.decode("latin-1").rstrip()
    if name in headers:
        value = headers[name] + {"set-cookie": "\n", "cookie": "; "}.get(name, ", ") + value
    headers[name] = value


def header_lines(headers: Headers) -> str:
    text = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
    if "set-cookie" in headers:
        cookies = headers["set-cookie"]
        text = text.replace(cookies, cookies.replace("\n", "\r\nset-cookie: "))
    return text


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT. The host is loopback if it is left out."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(f"{text!r} is not an address; write it like 127.0.0.1:8080")
    return host.strip("[]") or "127.0.0.1", int(port)


def http_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
