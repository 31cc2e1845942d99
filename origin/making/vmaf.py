"""Measures the VMAF of an encoded title against its source, through the libvmaf in PyAV's wheels.

Every frame is compared with the source at the source's size, up to 1080 lines.

PyAV is an optional dependency, so it is imported inside the functions that use it.
"""

import contextlib
import gc
import io
import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from itertools import accumulate, chain, pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

from dashcore.errors import RunError
from dashcore.manifest import Representation
from origin.making.encode import Encoding, reference_command
from origin.titles.media import indexed_manifest, read_location
from origin.titles.title import Scores

LACKING = "VMAF needs PyAV with libvmaf: pip install 'dash-cache-testbed[vmaf]'"


def available() -> bool:
    """Tells whether VMAF can be measured here."""
    try:
        import av.filter
    except ImportError:
        return False
    return "libvmaf" in av.filter.filters_available


def _frames(rung: Representation, folder: Path, counts: list[int]) -> Iterator[Any]:
    """Yields a rung's decoded frames, and adds each segment's number of frames to `counts`."""
    import av

    assert rung.segments
    init = read_location(rung.init, folder) if rung.init else b""
    for at in range(len(rung.segments)):
        counts.append(0)
        with av.open(io.BytesIO(init + read_location(rung.segments[at], folder)), "r") as segment:
            for frame in segment.decode(video=0):
                counts[-1] += 1
                yield frame


def _compare(encoded: Iterator[Any], source: Iterator[Any], log: Path) -> None:
    """Scores each frame, scaled to the source's size. The scores are written to `log` when the graph is freed."""
    import av.filter

    graph = av.filter.Graph()
    first = next(source)
    size = {"width": first.width, "height": first.height, "format": "yuv420p"}
    inputs = [graph.add_buffer(**size, time_base=first.time_base) for _ in range(2)]
    meter = graph.add("libvmaf", log_fmt="json", log_path=str(log), n_threads=str(os.cpu_count() or 1))
    for at, buffer in enumerate(inputs):
        buffer.link_to(meter, 0, at)
    sink = graph.add("buffersink")
    meter.link_to(sink)
    graph.configure()

    def drain() -> None:
        with contextlib.suppress(BlockingIOError, EOFError):
            while True:
                sink.pull()

    for number, (frame, original) in enumerate(zip(encoded, chain([first], source), strict=True)):
        scaled = frame.reformat(**size, interpolation="BICUBIC")
        for buffer, each in zip(inputs, (scaled, original), strict=True):
            each.pts = number
            each.time_base = first.time_base
            buffer.push(each)
        drain()
    for buffer in inputs:
        buffer.push(None)
    drain()


def _scores(encoding: Encoding, rung: Representation, folder: Path, log: Path) -> list[float]:
    """Returns the mean score of each of a rung's segments."""
    import av

    counts: list[int] = []
    with subprocess.Popen(reference_command(encoding), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as ffmpeg:
        try:
            with av.open(ffmpeg.stdout, "r", format="yuv4mpegpipe") as source:
                _compare(_frames(rung, folder, counts), source.decode(video=0), log)
        except (av.FFmpegError, ValueError) as error:
            cause = error if isinstance(error, av.FFmpegError) else "its frames are not as many as the source's"
            raise RunError(f"the title is encoded, but its VMAF cannot be measured: {cause}") from None
        finally:
            ffmpeg.kill()
    # This frees the graph, and so writes the log.
    gc.collect()
    scores = [each["metrics"]["vmaf"] for each in json.loads(log.read_text())["frames"]]
    return [fmean(scores[start:end]) for start, end in pairwise([0, *accumulate(counts)])]


def measure(encoding: Encoding, manifest: Path, say: Callable[[str], object]) -> tuple[list[int], Scores]:
    """Returns the title's bitrates, and for each the mean score of each segment's frames."""
    ladder = indexed_manifest(manifest).periods[0].ladder("video")
    scores = []
    with tempfile.TemporaryDirectory() as work:
        for at, rung in enumerate(ladder, 1):
            say(f"Measuring VMAF, rung {at} of {len(ladder)}; --no-vmaf leaves this out.")
            scores.append(_scores(encoding, rung, manifest.parent, Path(work, f"{at}.json")))
    return [rung.bandwidth for rung in ladder], scores
