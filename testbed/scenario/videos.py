"""A video, as a scenario describes it: a name or a path, a table of sizes, or a ladder."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from dashcore.errors import InputError
from origin.titles.media import is_manifest_name
from origin.titles.rung_tables import rung_files
from origin.titles.scores import score_files
from origin.titles.size_tables import table_title
from origin.titles.sources import is_media, load_title, published, scores_beside, with_scores
from origin.titles.title import BUILT_IN, Title, built_in_title, ladder_title
from testbed.scenario.values import NOT_DATA, FilePath, FileVersion, Rate, Section, Share, Time, locate, stamp


def _named(given: str, info: ValidationInfo) -> str:
    if given in BUILT_IN:
        return given
    path = Path(locate(given, info))
    if not given or not path.exists():
        built_in_title(given)  # This refuses the name, and suggests a built-in one.
    return str(path)


class DescribedVideo(Section):
    """A `video` may be a table, such as `{ ladder = ["1Mbit", "3Mbit"], segment = "4s", duration = "5min" }`. It needs
    a `title`, or `sizes`, or a `ladder` with `segment` and `duration`. Unless the title is a folder of real media, its
    segments are filler bytes of the right sizes, which real players cannot decode. See [using your
    video](how-to/use-your-video.md) and [streaming live](how-to/stream-live.md)."""

    title: Annotated[str, AfterValidator(_named)] | None = None
    """A built-in title or a path, as `video` takes them. It brings its own sizes, ladder and durations."""
    sizes: FilePath | None = None
    """A [table of the bytes](inputs.md) of each segment at each rung, or a folder with a file for each rung."""
    ladder: list[Rate] | None = Field(None, min_length=1, max_length=200)
    """The rungs' bitrates. Without `sizes`, each segment's size is its rung's bitrate times its length. With `sizes`,
    they are for a table that states none, and the smallest sizes go with the lowest."""
    segment: Time | None = None
    """How long a segment lasts. With `sizes` it may be left out if the file states it, or if sizes and bitrates give a
    whole number of seconds to within 2 %."""
    duration: Time | None = None
    """How long the title lasts. With `sizes` it must end within the table's last segment, which it shortens."""
    variation: Share | None = None
    """Spreads the sizes of a `ladder` log-normally, with this standard deviation as a share of their mean. All rungs
    vary alike, and all runs get the same sizes."""
    vmaf: FilePath | None = None
    """A table or a folder with the VMAF score of each segment at each rung, which gives results the column `vmaf`. Left
    out, it is the `vmaf.csv` beside real media, if there is one."""
    resolutions: list[Annotated[str, Field(pattern=r"^[1-9]\d{0,4}x[1-9]\d{0,4}$")]] | None = None
    """Each rung's picture size from the lowest up, such as `["640x360", "1280x720"]`, for `testbed report --p1203`.
    Left out, it is what the title or its manifest states, or else a guess from the bitrates."""
    fps: float | None = Field(None, gt=0, le=1000)
    """The frames in a second, for `testbed report --p1203`. Left out, it is what the title or its manifest states, or
    else a guess."""
    format: Literal["dash", "hls"] | None = None
    """How the origin publishes the title. One that comes as HLS cannot be published as DASH. Left out, it is the
    title's own, or else DASH."""
    live: bool | None = None
    """With `true` the title is sent live, once, and then ends. At time zero it has been running for four segments, or
    for half its length if that is less."""
    chunk: Time | None = None
    """For live DASH: a segment is sent while it grows, in chunks of this length, which is 10 ms or more and less than a
    segment. Without this key a segment appears whole, at its end."""
    timeline: bool | None = None
    """For live DASH: with `true` the manifest lists each segment's time in a `SegmentTimeline`. Otherwise it does so
    only if the segments differ in length."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.title and (self.sizes or self.ladder or self.segment or self.duration or self.variation):
            raise InputError("a title has its own sizes, ladder and durations")
        if self.sizes is None and not self.title and not (self.ladder and self.segment and self.duration):
            raise InputError(
                'write { ladder = ["1Mbit", "3Mbit"], segment = "4s", duration = "60s" } '
                'or { sizes = "table.csv", segment = "4s" } or { title = "bbb-4s", live = true }'
            )
        if self.variation and self.sizes:
            raise InputError("variation goes with a ladder; a table has its own sizes")
        title_of(self)  # Making the title checks the rest.
        return self


# Titles are slow to make, and a sweep asks for the same ones again and again, so each is remembered. The arguments
# named `also_read` are there only so that a title is made anew when one of those files changes.


@lru_cache(maxsize=256)
def _title(
    file: FileVersion | None,
    ladder: tuple[float, ...] = (),
    segment_s: float | None = None,
    duration_s: float | None = None,
    variation: float = 0.0,
    also_read: tuple[FileVersion, ...] = (),
) -> Title:
    if file is None:
        return ladder_title(ladder, segment_s or 0, duration_s or 0, variation)
    if segment_s is None and duration_s is None and not ladder:
        return load_title(file.path)
    return table_title(Path(file.path), segment_s, duration_s, ladder)


@lru_cache(maxsize=256)
def _annotated(
    title: Title, resolutions: tuple[str, ...], fps: float | None, vmaf: str | None, also_read: tuple[FileVersion, ...]
) -> Title:
    if resolutions and len(resolutions) != len(title.bitrates_bps):
        raise InputError(f"resolutions: give one for each of the {len(title.bitrates_bps)} rungs")
    title = replace(title, resolutions=resolutions or title.resolutions, fps=fps or title.fps)
    return with_scores(title, Path(vmaf)) if vmaf else title


_published = lru_cache(maxsize=256)(published)


def title_of(video: str | DescribedVideo) -> Title:
    """Returns the title that a scenario's `video` stands for."""
    if isinstance(video, str):
        return _named_title(video)
    title = _described_title(video)
    if video.vmaf or video.resolutions or video.fps:
        scores = score_files(Path(video.vmaf)) if video.vmaf else []
        title = _annotated(title, tuple(video.resolutions or ()), video.fps, video.vmaf, _stamps(scores))
    return _published(title, video.format, bool(video.live), video.chunk, bool(video.timeline))


def name_of(video: str | DescribedVideo) -> str | None:
    """Returns a video's built-in name, or that of its folder or table. One that is only a ladder has none."""
    named = video if isinstance(video, str) else video.title or video.sizes
    if named is None:
        return None
    path = Path(named)
    if path.is_dir():
        return path.name
    is_one_of_several = not isinstance(video, str) and video.ladder and re.fullmatch(r"video_size_\d+", path.stem)
    return path.parent.name if is_one_of_several or is_media(path) else path.stem


def _stamps(files: Iterable[Path]) -> tuple[FileVersion, ...]:
    return tuple(stamp(str(file)) for file in files)


def _named_title(name: str) -> Title:
    scores = None if name in BUILT_IN else scores_beside(Path(name))
    return _title(stamp(name), also_read=_stamps([scores] if scores else []))


def _described_title(video: DescribedVideo) -> Title:
    if video.title:
        return _named_title(video.title)
    if video.sizes and not Path(video.sizes).exists():
        raise InputError(f"there is no file {video.sizes}")
    other_rungs = rung_files(Path(video.sizes)) if video.sizes and video.ladder else []
    return _title(
        file=stamp(video.sizes) if video.sizes else None,
        ladder=tuple(video.ladder or ()),
        segment_s=video.segment,
        duration_s=video.duration,
        variation=video.variation or 0.0,
        also_read=_stamps(other_rungs),
    )


def _video(given: Any, info: ValidationInfo) -> str | DescribedVideo:
    if isinstance(given, dict):
        return DescribedVideo.model_validate(given, context=info.context)
    if not isinstance(given, str):
        raise InputError('a video is a name, a path or a table, like "bbb-10s"')
    name = _named(given, info)
    title = title_of(name)
    if name in BUILT_IN or is_media(Path(name)):
        return name
    # A table need not state its segments' duration, so the resolved scenario does.
    return DescribedVideo.model_validate({"sizes": name, "segment": f"{title.segment_s}s"})


def videos_in(given: Any, info: ValidationInfo) -> list[Any] | None:
    """Returns a video for each title in a folder of titles, or None if this names no such folder.

    A table whose `sizes` is a folder of folders gives its other keys to each of them.
    """
    named = given.get("sizes") if isinstance(given, dict) else given
    if not isinstance(named, str) or not named or named in BUILT_IN:
        return None
    folder = Path(locate(named, info))
    if not os.path.isdir(folder) or any(map(is_manifest_name, folder.iterdir())):  # noqa: PTH112 - it never raises
        return None
    inside = sorted(each for each in folder.iterdir() if not NOT_DATA.match(each.name.lower()))
    folders = [each for each in inside if each.is_dir()]
    if isinstance(given, dict):
        has_rungs = any(each.is_file() for each in inside if re.search(r"\d", each.name))
        return [given | {"sizes": str(each)} for each in folders] if folders and not has_rungs else None
    if any(folder.glob("video_size_0")) or any(folder.glob("*/video_size_0")):
        raise InputError(
            f"{folder} has sizes but no bitrates; write videos = {{ sizes = {json.dumps(named)}, ladder = [...], "
            'segment = "1s" }. The ladder of the ACM Multimedia 2022 challenge is "750kbit", "1200kbit", "1850kbit"'
        )
    return [str(each) for each in inside] or None


def _dump(video: str | DescribedVideo) -> Any:
    return video if isinstance(video, str) else video.model_dump(exclude_none=True)


Video = Annotated[str | DescribedVideo, PlainValidator(_video), PlainSerializer(_dump)]
