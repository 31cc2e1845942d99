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

# Without a source, ffmpeg's test pattern is encoded. Its rate and its usual length are our own choices.
PATTERN_FPS = 25
_PATTERN_S = 60.0
_HEIGHTS = ((400e3, 240), (900e3, 360), (1.8e6, 480), (4e6, 720), (float("inf"), 1080))
"""Each is a bitrate, and the height of the rungs up to that bitrate. They are our own choices."""
_FORMS = {
    "template": ["-use_template", "1", "-use_timeline", "0"],
    "timeline": ["-use_template", "1", "-use_timeline", "1"],
    "single-file": ["-single_file", "1"],
}
"""ffmpeg's options for each way in which an MPD can name its segments."""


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
    """Returns the picture's aspect ratio as it is shown, and whether there is audio."""
    probe = [programs.require("ffprobe"), "-v", "error", "-show_streams", "-of", "json", source]
    done = subprocess.run(probe, capture_output=True, text=True, errors="replace", check=False)
    streams = [] if done.returncode else json.loads(done.stdout)["streams"]
    pictures = [stream for stream in streams if stream.get("codec_type") == "video" and stream.get("height")]
    if not pictures:
        raise InputError(f"ffmpeg finds no video in {source.removeprefix('file:')}. {done.stderr.strip()[-200:]}")
    picture = pictures[0]
    sides = picture.get("display_aspect_ratio", f"{picture['width']}:{picture['height']}").split(":")
    is_on_its_side = any(data.get("rotation", 0) % 180 for data in picture.get("side_data_list", []))
    if is_on_its_side:
        sides.reverse()
    has_audio = any(stream.get("codec_type") == "audio" for stream in streams)
    return ":".join(sides), has_audio


def height_for(bitrate_bps: float) -> int:
    """Returns the height in pixels at which a rung of this bitrate is encoded."""
    return next(height for limit_bps, height in _HEIGHTS if bitrate_bps <= limit_bps)


def _input_command(encoding: Encoding) -> list[str]:
    """Returns ffmpeg's command line, up to the options of its output."""
    command = [programs.require("ffmpeg"), "-nostdin", "-v", "error"]
    if encoding.source:
        command += ["-i", f"file:{encoding.source.absolute()}"]
        duration_s = encoding.duration_s
    else:
        height = height_for(encoding.bitrates_bps[-1])
        width = round(height * 8 / 9) * 2  # 16:9, and even.
        command += ["-f", "lavfi", "-i", f"testsrc2=size={width}x{height}:rate={PATTERN_FPS}"]
        command += ["-f", "lavfi", "-i", "sine=sample_rate=48000"]
        duration_s = encoding.duration_s or _PATTERN_S
    if duration_s:
        command += ["-t", str(duration_s)]
    return command


def _scale(height: int) -> str:
    """Returns the filter that shrinks a picture to this height, with even sides. It never enlarges."""
    return f"scale=-2:'min({height},trunc(ih/2)*2)'"


def reference_command(encoding: Encoding) -> list[str]:
    """Returns a command that prints the encoder's input frames, at the source's size up to the largest rung's."""
    picture = ["-map", "0:v:0", "-filter:v", _scale(_HEIGHTS[-1][1]), "-pix_fmt", "yuv420p"]
    return [*_input_command(encoding), *picture, "-f", "yuv4mpegpipe", "-"]


def _command(encoding: Encoding) -> list[str]:
    """Returns the command that encodes all rungs and the audio, and writes manifest.mpd."""
    command = _input_command(encoding)
    if encoding.source:
        aspect, has_audio = _probe(f"file:{encoding.source.absolute()}")
        audio_stream = "0:a:0" if has_audio else ""
    else:
        aspect = "16:9"
        audio_stream = "1:a:0"
    for rung, bitrate_bps in enumerate(encoding.bitrates_bps):
        command += ["-map", "0:v:0", f"-filter:v:{rung}", _scale(height_for(bitrate_bps))]
        for option in ("b", "maxrate", "bufsize"):
            command += [f"-{option}:v:{rung}", str(bitrate_bps)]
        # Widths are rounded, and the muxer refuses rungs whose shapes differ at all.
        command += [f"-aspect:v:{rung}", aspect]
    command += ["-c:v", "libx264", "-preset", "veryfast", "-pix_fmt", "yuv420p"]
    command += ["-force_key_frames", f"expr:gte(t,n_forced*{encoding.segment_s})"]
    x264_params = "scenecut=0:keyint=infinite"
    if not encoding.source:
        # A test pattern needs fewer bits than a rung offers, so it is padded to the rung's rate.
        x264_params += ":filler=1"
    command += ["-x264-params", x264_params]
    sets = "id=0,streams=v"
    if audio_stream and encoding.audio:
        command += ["-map", audio_stream, "-c:a", "aac", "-b:a", "64k", "-ac", "2"]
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
    """Encodes a title into an empty folder, and returns its manifest. A failed encoding leaves `folder` empty."""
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
