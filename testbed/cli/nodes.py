"""The commands that run one node alone: the origin, the cache or the player."""

import re
from pathlib import Path

import click

from dashcore.errors import InputError, RunError
from testbed.cli.options import SPEED

_MIN_MARGIN_BYTES = 64_000_000
"""The default of --margin, unless a quarter of the capacity is more."""


@click.command()
@click.option(
    "--video",
    default="bbb-10s",
    show_default=True,
    metavar="NAME",
    help="A built-in title, a folder of DASH or HLS media, or a size table.",
)
@click.option(
    "--listen", default="127.0.0.1:8000", show_default=True, metavar="HOST:PORT", help="The address to serve on."
)
@click.option(
    "--server",
    type=click.Choice(["apache", "http.server", "testbed"]),
    help="The web server to use. [default: testbed for hints and live streams; else apache where it is installed, or "
    "http.server]",
)
@click.option(
    "--hints",
    type=click.Choice(["none", "cmsd", "assist"]),
    default="none",
    show_default=True,
    help="Name each segment's successor, in CMSD or for origin-assisted prefetch.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["dash", "hls"]),
    help="The kind of manifest to serve. [default: the title's own]",
)
@click.option("--live", is_flag=True, help="Publish it live, once, from now on.")
@click.option("--chunk", metavar="TIME", help="With --live: send segments as they grow, in chunks of this length.")
@click.option("--timeline", is_flag=True, help="With --live: list segments in a SegmentTimeline.")
def origin(
    video: str,
    listen: str,
    server: str | None,
    hints: str,
    form: str | None,
    live: bool,
    chunk: str | None,
    timeline: bool,
) -> None:
    """Serve a video, and print its manifest's URL.

    \b
      testbed origin --video bbb-4s --listen 127.0.0.1:8000
    """
    from dashcore.net import programs
    from dashcore.net.loop import run
    from dashcore.net.wire import parse_address
    from dashcore.text import naming
    from dashcore.units import parse_duration
    from origin.process import serve
    from origin.servers.service import needs_our_server
    from origin.titles.sources import load_title, published

    with naming("--chunk"):
        chunk_s = parse_duration(chunk) if chunk else None
    title = published(load_title(video), form, live, chunk_s, timeline)
    host, port = parse_address(listen)
    if needs_our_server([title], hints):
        if server not in (None, "testbed"):
            raise InputError(f"{server} serves only files, with no hints and nothing live; leave --server out")
        server = "testbed"
    elif server is None:
        server = "apache" if programs.find("apache2") else "http.server"
    run(lambda: serve(title, server, host, port, click.echo, hints))


def _check_origin(url: str, host: str) -> None:
    if url.lower().endswith((".mpd", ".m3u8")) or "?" in url:
        raise InputError(
            "--origin takes a site or a folder, like http://127.0.0.1:8000; players add the manifest's path"
        )
    if not re.fullmatch(r"[\w.:\[\]-]*", host, re.ASCII):
        raise InputError("--origin-host takes a name and perhaps a port, like video.example or video.example:8000")


def _split_names(values: tuple[str, ...]) -> list[str]:
    """Returns the names of an option that may be repeated, and may hold several with commas between."""
    return [name for value in values for name in value.split(",")]


def _ignored_headers(values: tuple[str, ...]) -> list[str]:
    names = [name.strip().lower() for name in _split_names(values)]
    for name in names:
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise InputError(f"--ignore-header takes a header's name alone, like Cookie, and not {name!r}")
        if name == "authorization":
            raise InputError("--ignore-header cannot take Authorization; have the origin send Cache-Control: public")
    return names


@click.command()
@click.option(
    "--origin",
    "origin_url",
    required=True,
    metavar="URL",
    help="The only site that the cache talks to: any HTTP or HTTPS site, or a folder on one.",
)
@click.option("--origin-host", default="", metavar="NAME", help="The Host to send, if --origin is only an address.")
@click.option(
    "--ignore-query",
    multiple=True,
    metavar="NAME",
    help="An argument to leave out of the key, such as a token. Hits are then served to anyone. May be repeated.",
)
@click.option(
    "--ignore-header",
    multiple=True,
    metavar="NAME",
    help="A request header that is no credential, such as Cookie on an open site. What was fetched with it is then "
    "served to anyone. May be repeated.",
)
@click.option(
    "--listen", default="127.0.0.1:8080", show_default=True, metavar="HOST:PORT", help="The address to serve on."
)
@click.option(
    "--prefetch", default="smart", show_default=True, metavar="NAME", help="A policy's name, or file.py:Class."
)
@click.option(
    "--eviction", metavar="NAME", help="A policy's name, or file.py:Class. [default: what the prefetch policy asks for]"
)
@click.option(
    "--response",
    default="exact",
    show_default=True,
    metavar="NAME",
    help="Whether another rung may answer a player that accepts it: a policy's name, or file.py:Class.",
)
@click.option("--model", metavar="FILE", help="A trained model, for the lfbm policies. [default: the shipped one]")
@click.option(
    "--capacity",
    default="512MB",
    show_default=True,
    metavar="SIZE",
    help="The store's size: bytes, or a count like '10 segments'.",
)
@click.option(
    "--margin",
    metavar="SIZE",
    help="Memory for bodies outside the store. [default: 64MB, or a quarter of the capacity if that is more]",
)
@click.option(
    "--forwarding",
    type=click.Choice(["cut-through", "store-and-forward"]),
    default="cut-through",
    show_default=True,
    help="Whether a miss is passed on as it arrives, or once it is whole.",
)
@click.option(
    "--timeout", default="30s", show_default=True, metavar="TIME", help="How long the origin may stay silent."
)
def cache(
    origin_url: str,
    listen: str,
    capacity: str,
    margin: str | None,
    timeout: str,
    ignore_query: tuple[str, ...],
    ignore_header: tuple[str, ...],
    origin_host: str,
    prefetch: str,
    eviction: str | None,
    response: str,
    model: str | None,
    forwarding: str,
) -> None:
    """Run the prefetching cache in front of any DASH or HLS origin.

    Its counters are at /metrics.

    \b
      testbed cache --origin http://127.0.0.1:8000 --listen 127.0.0.1:8080
    """
    from cache_node.process import serve
    from cache_node.settings import CacheSettings
    from dashcore import units
    from dashcore.net.loop import run
    from dashcore.net.wire import parse_address
    from dashcore.text import naming

    with naming("--capacity"):
        limit, in_segments = units.parse_capacity(capacity)
    if margin:
        with naming("--margin"):
            margin_bytes = units.parse_size(margin)
    elif in_segments:
        margin_bytes = _MIN_MARGIN_BYTES
    else:
        margin_bytes = max(_MIN_MARGIN_BYTES, int(limit) // 4)
    with naming("--timeout"):
        timeout_s = units.parse_duration(timeout)
    _check_origin(origin_url, origin_host)
    settings = CacheSettings(
        origin_url,
        prefetch=prefetch,
        eviction=eviction,
        eviction_options={"model": model} if eviction == "lfbm" else {},
        response=response,
        response_options={"model": model} if response == "lfbm" else {},
        capacity=capacity,
        forwarding=forwarding,
        prefetch_after="fetched",
        margin_bytes=margin_bytes,
        shared_clock=False,
        origin_host=origin_host,
        ignore_query=_split_names(ignore_query),
        ignore_headers=_ignored_headers(ignore_header),
    )
    host, port = parse_address(listen)
    run(lambda: serve(settings, host, port, timeout_s, click.echo), strict=False)


@click.command()
@click.argument("url")
@click.option("--abr", default="hybrid", show_default=True, metavar="NAME", help="An ABR's name, or file.py:Class.")
@click.option(
    "--speed",
    type=SPEED,
    default=1.0,
    show_default=True,
    metavar="K",
    help="How much faster the player's clock runs. The network is not changed.",
)
@click.option(
    "--buffer",
    default="auto",
    metavar="SPAN",
    help="The most that the buffer holds, as a time. A count like '10 segments' is of those that wait, besides the one "
    "that plays and the one being fetched. [default: 30s, or three segments if that is more]",
)
@click.option("--duration", metavar="TIME", help="Stop after playing this much. [default: to the end]")
@click.option(
    "--latency", metavar="TIME", help="How far behind a live edge to play. [default: as the manifest suggests]"
)
@click.option("--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="Result folder.")
def play(url: str, abr: str, speed: float, buffer: str, duration: str | None, latency: str | None, out: Path) -> None:
    """Stream a manifest's video with our player, and measure it.

    \b
      testbed play http://127.0.0.1:8080/manifest.mpd --speed 50 --out results/play
    """
    from testbed.cli.running import report_on
    from testbed.folder.result_folder import writing
    from testbed.running.playback import play_alone

    with writing(out):
        failure = play_alone(url, abr, buffer, speed, out, duration, latency)
        report_on({str(out): out}, out)
    if failure:
        raise RunError(failure)


COMMANDS = [origin, cache, play]
