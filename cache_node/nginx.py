"""Stock nginx proxy_cache in the cache's place, as a node of a run (`python -m cache_node.nginx`)."""

from pathlib import Path

from dashcore import events, programs
from dashcore.live.daemon import daemon
from dashcore.live.node import Node, run_node

_CONFIGURATION = """
daemon off;
worker_processes 1;
worker_rlimit_nofile 16384;
pid nginx.pid;
events {{ worker_connections 8192; }}
http {{
    sendfile on;
    keepalive_requests 100000000;
    keepalive_timeout 1d;
    client_header_timeout 1d;
    send_timeout 1d;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    proxy_cache_path store keys_zone=store:16m max_size={capacity_bytes} inactive=1d;
    map $upstream_cache_status $cache_status {{ HIT "nginx; hit"; default "nginx; fwd=miss"; }}
    log_format fetches '$upstream_response_length $upstream_status $uri';
    access_log {access_log};
    upstream origin {{ server {origin}; keepalive 64; keepalive_timeout 1d; keepalive_requests 100000000; }}
    server {{
        listen {listen} backlog=4096;
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_read_timeout 1d;
            proxy_next_upstream off;
            proxy_cache store;
            proxy_cache_valid 200 1d;
            proxy_cache_lock on;
            proxy_cache_lock_age 1d;
            proxy_cache_lock_timeout 1d;
            add_header Cache-Status $cache_status;
        }}
    }}
}}
"""


def nginx_command(folder: Path, origin: str, listen: str, capacity_bytes: int, logged: bool = True) -> list[str]:
    """To be run in `folder`. The configuration names no path, so none needs quoting."""
    access_log = "access.log fetches buffer=64k" if logged else "off"
    settings = {"origin": origin.removeprefix("http://"), "listen": listen, "access_log": access_log}
    (folder / "nginx.conf").write_text(_CONFIGURATION.format(capacity_bytes=max(capacity_bytes, 1), **settings))
    return [*programs.unprivileged(folder), programs.require("nginx"), "-p", ".", "-c", "nginx.conf", "-e", "error.log"]


async def _work(node: Node) -> None:
    settings, folder = node.settings, Path(node.settings["folder"])
    folder.mkdir()
    host, port = settings["host"], settings["port"]
    command = nginx_command(folder, settings["origin"], f"{host}:{port}", settings["capacity_bytes"])
    async with daemon("nginx", command, folder, host, port):
        await node.start()
        await node.dismissed.wait()
    now_s, preludes = node.clock.now(), set(settings["preludes"])
    lines = (line.split(" ", 2) for line in (folder / "access.log").read_text(errors="replace").splitlines())
    for number, (size, status, path) in enumerate(lines, 1):
        if size.isdigit():
            # nginx logs in wall time and after the fact, so the times here are only the run's end.
            node.log(
                events.FetchEnded(now_s, now_s, number, path, path not in preludes, False, int(size), status == "200")
            )


if __name__ == "__main__":
    run_node(_work)
