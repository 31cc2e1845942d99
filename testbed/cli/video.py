"""The commands that make and mirror real titles."""

from functools import partial
from pathlib import Path

import click

from dashcore.errors import InputError

_MAX_WARNINGS = 20


@click.group()
def video() -> None:
    """Make a real title with ffmpeg, or mirror one.

    \b
      testbed video encode --out videos/pattern
    """


@video.command()
@click.argument("source", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="A new or empty folder.")
@click.option(
    "--ladder",
    default="300kbit,750kbit,1500kbit,3Mbit",
    show_default=True,
    metavar="RATE,RATE...",
    help="The bitrate of each rung.",
)
@click.option("--segment", default="2s", show_default=True, metavar="TIME", help="The length of a segment.")
@click.option(
    "--duration", metavar="TIME", help="How much to encode. [default: all of SOURCE, or 60s of the test pattern]"
)
@click.option(
    "--form",
    type=click.Choice(["template", "timeline", "single-file"]),
    default="template",
    show_default=True,
    help="How the manifest addresses segments.",
)
@click.option(
    "--format",
    "protocol",
    type=click.Choice(["dash", "hls"]),
    default="dash",
    show_default=True,
    help="The kind of manifest to write.",
)
@click.option("--audio/--no-audio", default=True, show_default=True, help="Keep the sound, if there is any.")
@click.option(
    "--vmaf/--no-vmaf",
    default=None,
    help="Score each segment against the source, into vmaf.csv. [default: if the extra vmaf is installed]",
)
def encode(
    source: Path | None,
    out: Path,
    ladder: str,
    segment: str,
    duration: str | None,
    form: str,
    protocol: str,
    audio: bool,
    vmaf: bool | None,
) -> None:
    """Encode SOURCE, or a test pattern, as a playable ladder.

    \b
      testbed video encode --out videos/pattern
      testbed video encode talk.mp4 --ladder 400kbit,1Mbit,2.5Mbit --segment 4s --out videos/talk
    """
    from dashcore.units import parse_duration, parse_rate
    from origin.making import vmaf as meter
    from origin.making.encode import Encoding, as_hls, encode_title
    from origin.titles import scores
    from testbed.folder.result_folder import writing

    bitrates_bps = sorted({round(parse_rate(rate)) for rate in ladder.split(",")})
    segment_s = parse_duration(segment)
    duration_s = parse_duration(duration) if duration else None
    encoding = Encoding(source, bitrates_bps, segment_s, duration_s, form, audio)
    if vmaf and not meter.available():
        raise InputError(meter.LACKING)
    say = partial(click.echo, err=True)
    with writing(out):
        manifest = encode_title(encoding, out)
        if vmaf is not False and meter.available():
            scores.write_scores(out / scores.FILE_NAME, *meter.measure(encoding, manifest, say))
        elif vmaf is None:
            say(f"The title has no quality scores. {meter.LACKING}")
        if protocol == "hls":
            manifest = as_hls(manifest)
    click.echo(manifest)


@video.command()
@click.argument("url")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where to keep it. [default: a folder named after the manifest]",
)
def fetch(url: str, out: Path | None) -> None:
    """Mirror the title whose MPD or playlist is at URL. Run it again to resume.

    \b
      testbed video fetch https://example.org/bunny/manifest.mpd --out videos/bunny
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from origin.making.mirror import Mirror, folder_name
    from testbed.folder.result_folder import writing

    out = out or Path(folder_name(url))
    mirror = Mirror(url, out)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with writing(out), Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("files", total=len(mirror.files))
        manifest = mirror.download(lambda: bar.advance(task))
    for warning in sorted(mirror.warnings)[:_MAX_WARNINGS]:
        click.echo(f"warning: {warning}", err=True)
    if len(mirror.warnings) > _MAX_WARNINGS:
        click.echo(f"warning: and {len(mirror.warnings) - _MAX_WARNINGS} more of the kind", err=True)
    click.echo(manifest)
