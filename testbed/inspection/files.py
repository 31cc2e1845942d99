"""Describes a user's file as the project understands it. Its kind is told from its name and its first bytes."""

import re
import statistics
from pathlib import Path
from typing import Any

from cache_node.lfbm.model import load_model
from dashcore.errors import InputError
from dashcore.manifest.playlist import is_playlist
from dashcore.tables.head import read_head
from dashcore.tables.names import ColumnName
from dashcore.text import naming
from dashcore.units import format_duration
from origin.titles.media import is_manifest_name
from origin.titles.rung_tables import read_rung_file, rung_files
from origin.titles.size_tables import NO_BITRATES, is_long_header, table_title
from testbed.inspection.manifests import describe_manifest
from testbed.inspection.request_logs import describe_request_log, is_surely_request_log
from testbed.inspection.watching import describe_curves, describe_viewing_log, holds_curves, looks_like_curve
from testbed.scenario.request_log import is_request_log
from testbed.scenario.session_log import looks_like_session_log, read_session_log
from testbed.scenario.session_log.request_logs import sign_of_requests
from testbed.scenario.session_log.viewing import names_users
from testbed.scenario.values import traces_in
from topologies.networks import looks_like_network, read_network
from topologies.traces import read_trace

_SESSIONS_SHOWN = 20
_REFUSALS_SHOWN = 5
_TOML_LINE = re.compile(r"""^\s*(\[+\s*[A-Za-z][\w.]*\s*\]+\s*(#|$)|["']?[\w.-]+["']?\s*=)""", re.MULTILINE)
_DATA_LINE = re.compile(r"^ *\d[^=\n]*$", re.MULTILINE)
_MODEL_KEY = re.compile(r'"(lfbm-model"|(training|actor|forests)"\s*:)')
_BITRATE_CELL = r"""[,;|\t]\W*(?:\d{4,}|[\d.]+ ?[kmg]b|[\d.]+e)[\w.+/]*["']?"""
_SIZE_TABLE = re.compile(
    r"segment_sizes_bits|bitrates_kbps"  # Sabre's keys
    r"|^\W*segment\W+\d"  # our own header
    # After at most 20 lines of titles: a word and two or more bitrates, and then a line of numbers.
    rf"|\A(?:(?!\W*\d).*\n){{0,20}}?\W*[^\W\d][^,;|\t\n]*(?:{_BITRATE_CELL}){{2,}}\W*\n\W*\d",
    re.IGNORECASE | re.MULTILINE,
)


def describe(
    name: str, url: str | None, units: str | None = None, column: str | None = None, rows: str | None = None
) -> dict[str, Any]:
    """Returns what `testbed inspect` shows of a file or a built-in scenario. The key "kind" says what it is."""
    path = Path(name)
    if re.match("https?://", name, re.IGNORECASE):
        raise InputError("inspect touches no network; download the file, and give its address as --url")
    if path.is_dir():
        return _describe_folder(path, units, column, rows)
    if path.suffix == ".py":
        raise InputError(f"{name} is code; to check a plug-in, inspect a scenario that names it")
    if not path.exists() or path.suffix.lower() == ".toml":
        return _describe_scenario(name)

    with naming(name):
        sample = read_head(path)
    if looks_like_network(path, sample):
        return _describe_network(path, units)
    if is_manifest_name(path) or sample.lstrip().startswith("<") or is_playlist(sample.encode(errors="replace")):
        with naming(name):
            return describe_manifest(path, url)
    if not (units or column or rows or _names_measured_rate(sample)) and is_surely_request_log(path, sample):
        return describe_request_log(path)
    if _MODEL_KEY.search(sample):
        model = load_model(name)
        return {"kind": "model", "bitrates_bps": model.bitrates_bps, **model.training}
    if _looks_like_toml(sample):
        return _describe_scenario(name)
    if units or column or rows:
        return _describe_trace(path, units, column, rows)
    if names_users(sample) and not sign_of_requests(sample):
        return _describe_log_of_users(path, sample)
    if looks_like_curve(path, sample):
        return describe_curves(path)
    if looks_like_session_log(sample):
        return _describe_session_log(path)
    try:
        return _describe_sizes_or_trace(path, sample)
    except InputError as error:
        sign = sign_of_requests(sample)
        if not sign or _names_measured_rate(sample):
            raise
        # The rows of a table with two rungs are three numbers, as those of LRB's format are.
        if _SIZE_TABLE.search(sample) and not is_request_log(path):
            raise
        cause = str(error).removeprefix(f"{path}: ")
        return describe_request_log(path, f"{sign}. It is no trace or table of sizes: {cause}")


def _looks_like_toml(sample: str) -> bool:
    """Tells TOML from a table that has settings above it, or Excel's first line "sep=;"."""
    has_toml_line = _TOML_LINE.search(re.sub(r"(?i)^sep=.", "", sample))
    return bool(has_toml_line) and len(_DATA_LINE.findall(sample)) < 2


def _looks_like_size_table(sample: str) -> bool:
    if _SIZE_TABLE.search(sample):
        return True
    return any(is_long_header(re.split(r"[,;|\t]", line)) for line in sample.splitlines()[:20])


def _looks_like_bare_sizes(sample: str) -> bool:
    """Tells whether it holds only whole numbers of five to nine digits."""
    cells = sample.split()[:-1]  # The last may be cut off.
    return bool(cells) and all(re.fullmatch(r"(\d{5,9}[,;]?)+", cell) for cell in cells)


def _names_measured_rate(sample: str) -> bool:
    """Tells whether a header names a rate other than a video's bitrate. Its rows make a trace, even if of requests."""
    headers = [line for line in sample.splitlines()[:20] if not re.search(r"\d\d", line)]
    names = [ColumnName(cell) for line in headers for cell in re.split(r"[,;|\t]", line)]
    return any(name.is_rate and "bitrate" not in name.words for name in names)


def _describe_sizes_or_trace(path: Path, sample: str) -> dict[str, Any]:
    """Describes a table of sizes, or else a trace."""
    if _looks_like_size_table(sample):
        return _describe_size_table(path)
    try:
        return _describe_trace(path)
    except InputError as error:
        if not _looks_like_bare_sizes(sample):
            raise
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"{path} looks like a table of segment sizes, but {NO_BITRATES}. It is no trace: {cause}"
        ) from None


def _describe_network(path: Path, units: str | None) -> dict[str, Any]:
    network = read_network(path, units)
    links = [{"between": list(link.ends), "name": link.name, **link.keys} for link in network.links]
    return {"kind": "network", "nodes": list(network.nodes), "links": links, "notes": network.notes}


def _describe_session_log(path: Path) -> dict[str, Any]:
    log = read_session_log(path)
    first = []
    for session in log.sessions[:_SESSIONS_SHOWN]:
        first.append({field: value for field, value in session._asdict().items() if value is not None})
    return {"kind": "sessions", "columns": log.columns, "notes": log.notes, "count": len(log.sessions), "first": first}


def _describe_log_of_users(path: Path, sample: str) -> dict[str, Any]:
    """Describes a log that names users as a feed reads it and, if it has starts, as `sessions` does."""
    if not looks_like_session_log(sample):
        return {"kind": "viewing-log", **describe_viewing_log(path)}
    try:
        as_feed = describe_viewing_log(path)
    except InputError as error:
        return _describe_session_log(path) | {"as_feed": f"refused: {error}"}
    try:
        return _describe_session_log(path) | {"as_feed": as_feed}
    except InputError as error:
        return {"kind": "viewing-log", **as_feed, "as_sessions": f"refused: {error}"}


def _describe_size_table(path: Path) -> dict[str, Any]:
    title = table_title(path)
    return {
        "kind": "size-table",
        "segments": title.segment_count,
        "segment_s": title.segment_s,
        "bitrates_bps": title.bitrates_bps,
        "total_bytes": sum(map(sum, title.sizes_bytes)),
    }


def _describe_trace(
    path: Path, units: str | None = None, column: str | None = None, rows: str | None = None
) -> dict[str, Any]:
    trace = read_trace(path, units, column, rows)
    reading = {field: value for field, value in trace.reading._asdict().items() if value}
    description: dict[str, Any] = {
        "kind": "trace",
        "format": trace.format,
        "duration_s": round(trace.duration_s, 6),
        "mean_mbps": round(trace.lasting_bps / 1e6, 9),
        **reading,
    }
    if trace.delay:
        description["delay_column"] = trace.delay.column
        description["delay_s"] = trace.delay.each_way_s
        taken = (
            f"{trace.delay.column!r} gives a delay of {format_duration(trace.delay.each_way_s)} each way "
            "to a link that states none."
        )
        description["note"] = f"{trace.reading.note} {taken}".strip()
    return description


def _describe_folder(folder: Path, units: str | None, column: str | None, rows: str | None) -> dict[str, Any]:
    """Describes the traces that the key `traces` would take from a folder. One that it would refuse is refused."""
    manifests = sorted(filter(is_manifest_name, folder.iterdir()))
    if manifests:
        raise InputError(f"{folder} is a folder of media, and not of traces; name its manifest, {manifests[0]}")
    if not (units or column or rows):
        if holds_curves(folder):
            return describe_curves(folder)
        titles = _titles_by_rung(folder)
        if titles:
            return {"kind": "size-folders", "note": f"For a scenario, {NO_BITRATES}.", "titles": titles}
    traces = {}
    refusals = []
    for file in traces_in(folder, deep=True):
        try:
            traces[file.relative_to(folder).as_posix()] = _describe_trace(file, units, column, rows)
        except InputError as error:
            refusals.append(str(error))
    if refusals:
        listed = "".join(f"\n  {refusal}" for refusal in refusals[:_REFUSALS_SHOWN])
        raise InputError(f"{len(refusals)} of the {len(refusals) + len(traces)} files are no readable traces:{listed}")

    means_mbps = [trace["mean_mbps"] for trace in traces.values()]
    # What all traces have in common, such as their format, is said once.
    first = next(iter(traces.values()))
    common = {key: value for key, value in first.items() if all(each.get(key) == value for each in traces.values())}
    common = {key: value for key, value in common.items() if key not in ("duration_s", "mean_mbps")}
    own = [{"file": name} | {key: trace[key] for key in trace if key not in common} for name, trace in traces.items()]
    return {
        **common,
        "kind": "traces",
        "count": len(traces),
        "total_duration_s": round(sum(trace["duration_s"] for trace in traces.values()), 6),
        "least_mean_mbps": min(means_mbps),
        "median_mean_mbps": round(statistics.median(means_mbps), 9),
        "most_mean_mbps": max(means_mbps),
        "traces": own,
    }


def _titles_by_rung(folder: Path) -> list[dict[str, Any]]:
    """Describes the titles in or just below a folder that have a file like video_size_0 for each rung."""
    titles = []
    for first in sorted([*folder.glob("video_size_0"), *folder.glob("*/video_size_0")]):
        rungs = []
        for file in rung_files(first):
            with naming(file):
                rungs.append([size for column in read_rung_file(file) for size in column])
        mean_bytes = [round(statistics.fmean(sizes)) for sizes in rungs]
        titles.append({"name": first.absolute().parent.name, "segments": len(rungs[0]), "mean_bytes": mean_bytes})
    return titles


def _describe_scenario(name: str) -> dict[str, Any]:
    # Here, to spare the start-up time of inspecting any other kind of file.
    from testbed.inspection.scenarios import describe_scenario

    return describe_scenario(name)
