"""A real, playable ladder, made with ffmpeg."""

import json
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dashcore.errors import InputError, RunError
from dashcore.net import programs
from origin.titles.media import media_title
from origin.titles.sources import published

PATTERN_FPS = 25
_PATTERN_S = 60.0
_HEIGHTS = ((400e3, 240), (900e3, 360), (1.8e6, 480), (4e6, 720), (float("inf"), 1080))
_FORMS = {
    "template": ["-use_template", "1", "-use_timeline", "0"],
    "timeline": ["-use_template", "1", "-use_timeline", "1"],
    "single-file": ["-single_file", "1"],
}


@dataclass(frozen=True)
class Encoding:
    """What to encode, and into which rungs and segments."""

    source: Path | None
    bitrates_bps: Sequence[int]
    segment_s: float
    duration_s: float | None = None
    form: str = "template"
    audio: bool = True


def _probe(source: str) -> tuple[str, bool]:
    """The picture's shape as it is shown, and whether there is sound."""
    probe = [programs.require("ffprobe"), "-v", "error", "-show_streams", "-of", "json", source]
    done = subprocess.run(probe, capture_output=True, text=True, errors="replace", check=False)
    streams = [] if done.returncode else json.loads(done.stdout)["streams"]
    picture = next((each for each in streams if each.get("codec_type") == "video" and each.get("height")), None)
    if not picture:
        raise InputError(f"ffmpeg finds no video in {source.removeprefix('file:')}. {done.stderr.strip()[-200:]}")
    sides = picture.get("display_aspect_ratio", f"{picture['width']}:{picture['height']}").split(":")
    turned = any(each.get("rotation", 0) % 180 for each in picture.get("side_data_list", []))
    return ":".join(sides[::-1] if turned else sides), any(each.get("codec_type") == "audio" for each in streams)


def height_for(bitrate_bps: float) -> int:
    return next(height for limit, height in _HEIGHTS if bitrate_bps <= limit)


def _reading(encoding: Encoding) -> list[str]:
    """ffmpeg, up to the options of its output."""
    if encoding.source:
        inputs, duration_s = ["-i", f"file:{encoding.source.absolute()}"], encoding.duration_s
    else:
        height = height_for(encoding.bitrates_bps[-1])
        pattern = f"testsrc2=size={round(height * 8 / 9) * 2}x{height}:rate={PATTERN_FPS}"
        inputs = ["-f", "lavfi", "-i", pattern, "-f", "lavfi", "-i", "sine=sample_rate=48000"]
        duration_s = encoding.duration_s or _PATTERN_S
    return [
        programs.require("ffmpeg"),
        "-nostdin",
        "-v",
        "error",
        *inputs,
        *(["-t", str(duration_s)] * bool(duration_s)),
    ]


def _scale(height: int) -> str:
    return f"scale=-2:'min({height},trunc(ih/2)*2)'"


def reference_command(encoding: Encoding) -> list[str]:
    """Prints the frames that the encoder is given, at the source's size up to that of the largest rung."""
    picture = ["-map", "0:v:0", "-filter:v", _scale(_HEIGHTS[-1][1]), "-pix_fmt", "yuv420p"]
    return [*_reading(encoding), *picture, "-f", "yuv4mpegpipe", "-"]


def _command(encoding: Encoding) -> list[str]:
    heights, command = list(map(height_for, encoding.bitrates_bps)), _reading(encoding)
    aspect, sound = "16:9", "1:a:0"
    if encoding.source:
        aspect, has_audio = _probe(f"file:{encoding.source.absolute()}")
        sound = "0:a:0" if has_audio else ""
    for at, (rate, height) in enumerate(zip(encoding.bitrates_bps, heights, strict=True)):
        command += ["-map", "0:v:0", f"-filter:v:{at}", _scale(height)]
        command += [word for name in ("b", "maxrate", "bufsize") for word in (f"-{name}:v:{at}", str(rate))]
        # Widths are rounded, and the muxer refuses rungs whose shapes differ at all.
        command += [f"-aspect:v:{at}", aspect]
    command += ["-c:v", "libx264", "-preset", "veryfast", "-pix_fmt", "yuv420p"]
    command += ["-force_key_frames", f"expr:gte(t,n_forced*{encoding.segment_s})"]
    # A test pattern needs fewer bits than a rung offers, so it is padded to the rung's rate.
    command += ["-x264-params", "scenecut=0:keyint=infinite" + ("" if encoding.source else ":filler=1")]
    sets = "id=0,streams=v"
    if sound and encoding.audio:
        command += ["-map", sound, "-c:a", "aac", "-b:a", "64k", "-ac", "2"]
        sets += " id=1,streams=a"
    dash = ["-f", "dash", "-seg_duration", str(encoding.segment_s), "-adaptation_sets", sets, *_FORMS[encoding.form]]
    return [*command, *dash, "manifest.mpd"]


def as_hls(manifest: Path) -> Path:
    """Puts playlists in the place of an encoded title's MPD. Returns the multivariant one."""
    title = published(media_title(manifest), "hls")
    for name, text in title.written.items():
        manifest.with_name(name).write_bytes(text)
    manifest.unlink()
    return manifest.with_name(title.manifest_name)


def encode_title(encoding: Encoding, folder: Path) -> Path:
    """Returns the manifest. A failed encoding leaves `folder` empty."""
    if any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose another --out")
    if encoding.segment_s < 0.1 or min(encoding.bitrates_bps) < 10_000 or encoding.duration_s == 0:
        raise InputError("segments must last 100ms at least, bitrates be 10kbit or more, and the duration above zero")
    with tempfile.TemporaryDirectory(dir=folder, prefix=".encoding-") as work:
        done = subprocess.run(
            _command(encoding), cwd=work, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode:
            raise RunError(f"ffmpeg failed: {' | '.join(done.stderr.splitlines()[-3:])}")
        for path in Path(work).iterdir():
            path.rename(folder / path.name)
    return folder / "manifest.mpd"
