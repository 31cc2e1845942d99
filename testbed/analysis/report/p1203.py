"""Each session as input for ITU-T P.1203 in its mode 0, which needs no more than bitrates, sizes and stalls."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import pandas as pd

from dashcore.events import Record
from dashcore.manifest.model import Format
from origin.making.encode import PATTERN_FPS, height_for
from testbed.accounting.ledger import Events, Ledger, NodeRecord
from testbed.accounting.sessions import ladders_of
from testbed.accounting.viewing import played_parts
from testbed.analysis import released
from testbed.analysis.report.exports import write_csv
from testbed.folder.result_folder import RUN, ResultFolder, read_record, write_whole

_SCREEN = {"displaySize": "1920x1080", "device": "pc"}
_AUDIO_CODECS = {"mp4a.40.2": "aaclc", "mp4a.40.5": "heaac", "mp4a.40.29": "heaac", "ac-3": "ac3", "mp4a.69": "mp2"}
_STREAM = 42
_DOUBTS = {
    "resolution": "the title states no resolutions, so those that 'video encode' gives such bitrates are assumed; "
    "a scenario's video takes resolutions",
    "fps": f"the title states no frame rate, so {PATTERN_FPS} is assumed; a scenario's video takes fps",
    "codec": "the title's codec is not one that P.1203 knows, and is written as h264 or aaclc",
    "seeks": "P.1203 knows no seeks, so what was played is joined up, and the waits after seeks are left out",
}


def _stated(formats: Sequence[Sequence[str]] | None, rung: int) -> Format:
    return Format(*formats[rung]) if formats and rung < len(formats) else Format()


def _fps(text: str) -> float | None:
    try:
        return round(float(Fraction(text)), 3)
    except (ValueError, ZeroDivisionError):
        return None


class _Session:
    def __init__(self, node: NodeRecord, events: Events) -> None:
        self._node, self._events = node, events
        self.doubts: set[str] = {"seeks"} if events["Sought"] else set()

    def _picture(self, segment: Record, ladder: Record) -> dict[str, Any]:
        stated, height = _stated(ladder.get("video"), segment["rung"]), height_for(segment["bitrate_bps"])
        size = f"{stated.width}x{stated.height}" if stated.width.isdecimal() and stated.height.isdecimal() else None
        fps, known = _fps(stated.frame_rate) or self._node.get("fps"), stated.codecs[:3] in ("", "avc")
        self.doubts |= {key for key, value in {"resolution": size, "fps": fps, "codec": known}.items() if not value}
        return {
            "codec": "h264",
            "resolution": size or f"{round(height * 8 / 9) * 2}x{height}",
            "fps": fps or PATTERN_FPS,
        }

    def _sound(self, segment: Record, ladder: Record) -> dict[str, Any]:
        if not (codec := _AUDIO_CODECS.get(_stated(ladder.get("audio"), segment["rung"]).codecs.lower())):
            self.doubts.add("codec")
        return {"codec": codec or "aaclc"}

    def _segments(self, kind: str) -> Iterator[dict[str, Any]]:
        received, start_s = self._events["SegmentReceived"], 0.0
        for each, ladder, parts in zip(
            received, ladders_of(self._events, received), played_parts(self._events), strict=True
        ):
            for duration_s in parts if each["kind"] == kind else ():
                timing = {"start": round(start_s, 6), "duration": round(duration_s, 6)}
                rate = {"bitrate": round(8 * each["size_bytes"] / each["duration_s"] / 1000, 3)}
                yield timing | rate | (self._picture if kind == "video" else self._sound)(each, ladder)
                start_s += duration_s

    def _stalling(self) -> Iterator[list[float]]:
        """Each stall's start is in media time. Start-up is a stall at 0."""
        events = self._events
        idle_s = events["PlaybackStarted"][0]["time_s"]
        yield [0, round(idle_s - events["SessionStarted"][0]["time_s"], 6)]
        for wait in sorted(events["StallEnded"] + events["SeekEnded"], key=lambda each: each["time_s"]):
            idle_s += wait["duration_s"]
            if wait["event"] == "StallEnded":
                yield [round(wait["time_s"] - idle_s, 6), round(wait["duration_s"], 6)]

    def document(self) -> dict[str, Any] | None:
        """None if nothing was played."""
        if not (self._events["PlaybackStarted"] and (video := list(self._segments("video")))):
            return None
        return {
            "I11": {"streamId": _STREAM, "segments": list(self._segments("audio"))},
            "I13": {"streamId": _STREAM, "segments": video},
            "I23": {"streamId": _STREAM, "stalling": list(self._stalling())},
            "IGen": _SCREEN,
        }


def write_sessions(folders: Mapping[str, Path], out: Path) -> list[str]:
    """Those of valid runs, whole, whatever the warm-up. Returns what the user must know of them."""
    (target := out / "p1203").mkdir(exist_ok=True)
    index, doubts = [], Counter[str]()
    for at, (name, folder) in enumerate(folders.items(), 1):
        for run in ResultFolder(folder).run_folders():
            record = read_record(run / RUN)
            nodes = (record.get("graph") or released.graph_of(record))["nodes"] if record["valid"] else []
            for number, node in enumerate((each for each in nodes if each["role"] == "viewer"), 1):
                session = _Session(node, Ledger(run, record).events(node["host"], whole=True))
                file = f"{f'{at}-' * (len(folders) > 1)}{run.name}-client{number}.json"
                if document := session.document():
                    write_whole(target / file, json.dumps(document, indent=1))
                    doubts.update(session.doubts)
                row = {"folder": name, "run": record["id"], "client": number, "file": file if document else ""}
                index.append(row | {"doubts": " ".join(sorted(session.doubts))})
    write_csv(pd.DataFrame(index, columns=["folder", "run", "client", "file", "doubts"]), target / "index.csv")
    notes = [f"In {count} sessions, {_DOUBTS[key]}." for key, count in sorted(doubts.items())]
    if unplayed := sum(not row["file"] for row in index):
        notes.append(f"{unplayed} sessions played nothing, and have no file.")
    return [*notes, f"P.1203:  {target.absolute()}"]
