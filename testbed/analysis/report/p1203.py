"""Each session as input for ITU-T P.1203 in its mode 0, which needs no more than bitrates, sizes and stalls.

The model's software, at github.com/itu-p1203/itu-p1203, is licensed for non-commercial research and is no part of this
project. The files describe what was played, on a PC with a 1920x1080 screen, and index.csv says which file is whose.
A stall is placed by how much of the video had been played, also where a live player caught up.
"""

import json
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from dashcore.events import Record
from dashcore.manifest.model import Format
from origin.making.encode import PATTERN_FPS, height_for
from testbed.accounting.feeds import view_of
from testbed.accounting.ledger import Events, Ledger
from testbed.accounting.sessions import ladders_of
from testbed.accounting.viewing import played_parts
from testbed.analysis import released
from testbed.analysis.report.exports import write_csv
from testbed.folder.result_folder import ResultFolder, write_whole
from testbed.folder.run_record import NodeRecord
from testbed.roles import role_of

_SCREEN = {"displaySize": "1920x1080", "device": "pc"}
_AUDIO_CODECS = {"mp4a.40.2": "aaclc", "mp4a.40.5": "heaac", "mp4a.40.29": "heaac", "ac-3": "ac3", "mp4a.69": "mp2"}
_STREAM = 42
"""The format wants a stream id. Any will do, as long as the parts of a session have the same."""
_SAME_MOMENT_S = 0.005
"""On a real clock, a segment's arrival and the end of the stall are read this far apart at most. It is our choice."""
_DOUBTS = {
    "resolution": "the title states no resolutions, so those that 'video encode' gives such bitrates are assumed; "
    "a scenario's video takes resolutions",
    "fps": f"the title states no frame rate, so {PATTERN_FPS} is assumed; a scenario's video takes fps",
    "codec": "the title's codec is not one that P.1203 knows, and is written as h264 or aaclc",
    "seeks": "P.1203 knows no seeks, so what was played is joined up, and the waits after seeks are left out",
    "feed": "P.1203 knows one title, so a feed's are joined up, and the waits after swipes are written as stalls",
}


def _stated(formats: Sequence[Sequence[str]] | None, rung: int) -> Format:
    """Returns what the manifest said of a rung, which may be nothing."""
    return Format(*formats[rung]) if formats and rung < len(formats) else Format()


def _fps(text: str) -> float | None:
    try:
        return round(float(Fraction(text)), 3)
    except (ValueError, ZeroDivisionError):
        return None


class _LiveMediaTime:
    """Tells how much of a live stream had been played when a stall began.

    That is not the time spent playing, since a player that catches up plays faster or slower.
    """

    def __init__(self, events: Events) -> None:
        self._joined_s = events["LiveJoined"][0]["position_s"]
        samples = events["LiveSegment"]
        # For each sample: its time, and how long and how much the player had played by then.
        self._times_s = [each["time_s"] for each in samples]
        self._playing_s = list(accumulate(each["playing_s"] for each in samples))
        self._played_s = list(accumulate(each["played_s"] for each in samples))
        end = events["SessionEnded"][0]
        stalled_s = sum(each["duration_s"] for each in events["StallEnded"])
        # The end of the session serves as a last sample.
        self._times_s.append(math.inf)
        self._playing_s.append(end["ended_s"] - events["PlaybackStarted"][0]["time_s"] - stalled_s)
        self._played_s.append(end["position_s"] - self._joined_s)
        in_chunks = any(each.get("transfer_s") is not None for each in samples)
        self._whole_segments = [] if in_chunks else events["SegmentReceived"]
        self._arrivals_s = [each["time_s"] for each in self._whole_segments]

    def at_stall(self, ended_s: float, playing_s: float) -> float:
        """Returns the media time of the stall that ended at this time, and that came after playing for so long."""
        following = bisect_left(self._times_s, ended_s - _SAME_MOMENT_S)
        arrival = bisect_left(self._arrivals_s, ended_s - _SAME_MOMENT_S)
        if arrival < len(self._arrivals_s) and self._arrivals_s[arrival] <= ended_s + _SAME_MOMENT_S:
            # The picture stood at the start of the segment that ended the stall. After a jump, sound may start earlier.
            start_s: float = self._whole_segments[arrival]["position_s"] - self._joined_s
            return max([start_s, 0.0, *self._played_s[following - 1 : following]])
        # A player does not speed up just after a stall, so the way back from the next sample is at normal speed.
        return max(float(self._played_s[following] - (self._playing_s[following] - playing_s)), 0.0)


class _Session:
    """One viewer's session in the terms of P.1203. `doubts` gathers the keys of what had to be assumed."""

    def __init__(self, node: NodeRecord, events: Events) -> None:
        self._node = node
        self._events = events
        self.doubts: set[str] = {"seeks"} if events["Sought"] else set()
        if events["ViewEnded"]:
            self.doubts.add("feed")

    def _fps_in_scenario(self, segment: Record) -> float | None:
        by_view = self._node.get("fps_by_view")
        return by_view[view_of(segment)] if by_view else self._node.get("fps")

    def _resolutions_in_scenario(self, segment: Record) -> Sequence[str]:
        by_view = self._node.get("resolutions_by_view")
        return by_view[view_of(segment)] if by_view else ()

    def _picture(self, segment: Record, ladder: Record) -> dict[str, Any]:
        """Describes a segment's picture by what the scenario says, or else the manifest, or else by a guess."""
        stated = _stated(ladder.get("video"), segment["rung"])
        resolutions = self._resolutions_in_scenario(segment)
        # Another period of the title may have another ladder, which the scenario does not describe.
        if len(resolutions) == len(ladder["bitrates_bps"]):
            resolution = resolutions[segment["rung"]]
        elif stated.width.isdecimal() and stated.height.isdecimal():
            resolution = f"{stated.width}x{stated.height}"
        else:
            self.doubts.add("resolution")
            height = height_for(segment["bitrate_bps"])
            even_width = round(height * 8 / 9) * 2  # For a picture of 16:9.
            resolution = f"{even_width}x{height}"
        fps = self._fps_in_scenario(segment) or _fps(stated.frame_rate)
        if not fps:
            self.doubts.add("fps")
            fps = PATTERN_FPS
        if stated.codecs[:3] not in ("", "avc"):
            self.doubts.add("codec")
        return {"codec": "h264", "resolution": resolution, "fps": fps}

    def _sound(self, segment: Record, ladder: Record) -> dict[str, Any]:
        codec = _AUDIO_CODECS.get(_stated(ladder.get("audio"), segment["rung"]).codecs.lower())
        if not codec:
            self.doubts.add("codec")
            codec = "aaclc"
        return {"codec": codec}

    def _segments(self, kind: str) -> Iterator[dict[str, Any]]:
        """Yields what was played of the video or the audio, joined up with no gaps."""
        received = self._events["SegmentReceived"]
        ladders = ladders_of(self._events, received)
        describe = self._picture if kind == "video" else self._sound
        start_s = 0.0
        arrivals = zip(received, ladders, played_parts(self._events), strict=True)
        for segment, ladder, parts in sorted(arrivals, key=lambda arrival: view_of(arrival[0])):
            if segment["kind"] != kind:
                continue
            for duration_s in parts:
                yield {
                    "start": round(start_s, 6),
                    "duration": round(duration_s, 6),
                    "bitrate": round(8 * segment["size_bytes"] / segment["duration_s"] / 1000, 3),
                    **describe(segment, ladder),
                }
                start_s += duration_s

    def _stalling(self) -> Iterator[list[float]]:
        """Yields each stall's start in media time, and its length. Start-up is a stall at 0."""
        events = self._events
        idle_s = events["PlaybackStarted"][0]["time_s"]
        yield [0, round(idle_s - events["SessionStarted"][0]["time_s"], 6)]
        live = _LiveMediaTime(events) if events["LiveJoined"] else None
        for wait in sorted(events["StallEnded"] + events["SeekEnded"], key=lambda each: each["time_s"]):
            idle_s += wait["duration_s"]
            if wait["event"] == "StallEnded":
                start_s = wait["time_s"] - idle_s
                if live:
                    start_s = live.at_stall(ended_s=wait["time_s"], playing_s=start_s)
                yield [round(start_s, 6), round(wait["duration_s"], 6)]

    def document(self) -> dict[str, Any] | None:
        """Returns the model's input: audio (I11), video (I13) and stalls (I23). It is None if nothing was played."""
        if not self._events["PlaybackStarted"]:
            return None
        video = list(self._segments("video"))
        if not video:
            return None
        return {
            "I11": {"streamId": _STREAM, "segments": list(self._segments("audio"))},
            "I13": {"streamId": _STREAM, "segments": video},
            "I23": {"streamId": _STREAM, "stalling": list(self._stalling())},
            "IGen": _SCREEN,
        }


def _sessions(run: Path) -> Iterator[_Session]:
    """Yields the session of each viewer of a valid run, whole, whatever the warm-up."""
    record = released.read_with_graph(run)
    if not record.valid:
        return
    ledger = Ledger(run, record)
    for node in record.nodes:
        if role_of(node).watches:
            yield _Session(node, ledger.events(node["host"], whole=True))


def write_sessions(folders: Mapping[str, Path], out: Path) -> list[str]:
    """Writes a file for each session of these result folders, and an index. Returns what the user must know of them."""
    target = out / "p1203"
    target.mkdir(exist_ok=True)
    index = []
    doubts: Counter[str] = Counter()
    for position, (name, folder) in enumerate(folders.items(), 1):
        prefix = f"{position}-" if len(folders) > 1 else ""
        for run in ResultFolder(folder).run_folders():
            for client, session in enumerate(_sessions(run), 1):
                file = ""
                document = session.document()
                if document:
                    file = f"{prefix}{run.name}-client{client}.json"
                    write_whole(target / file, json.dumps(document, indent=1))
                    doubts.update(session.doubts)
                assumed = " ".join(sorted(session.doubts))
                index.append({"folder": name, "run": run.name, "client": client, "file": file, "doubts": assumed})
    write_csv(pd.DataFrame(index, columns=["folder", "run", "client", "file", "doubts"]), target / "index.csv")
    notes = [f"In {count} sessions, {_DOUBTS[key]}." for key, count in sorted(doubts.items())]
    if unplayed := sum(not row["file"] for row in index):
        notes.append(f"{unplayed} sessions played nothing, and have no file.")
    return [*notes, f"P.1203:  {target.absolute()}"]
