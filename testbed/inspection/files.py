"""A user's file as the project understands it. Its kind is told from its content."""

import re
from pathlib import Path
from typing import Any

from cache_node.lfbm.model import load_model
from dashcore.errors import InputError
from dashcore.manifest.playlist import is_playlist
from dashcore.text import decode, naming
from origin.titles.media import is_manifest_name
from origin.titles.size_tables import NO_BITRATES, table_title
from testbed.inspection.manifests import describe_manifest
from testbed.scenario.session_log import looks_like_session_log, read_session_log
from topologies.graphml import read_graphml
from topologies.traces import read_trace

_SAMPLE_BYTES = 8192
_TOML_LINE = re.compile(r"""^\s*(\[+\s*[A-Za-z][\w.]*\s*\]+\s*(#|$)|["']?[\w.-]+["']?\s*=)""", re.MULTILINE)
_DATA_LINE = re.compile(r"^ *\d[^=\n]*$", re.MULTILINE)
_MODEL_KEY = re.compile(r'"(lfbm-model"|(training|actor|forests)"\s*:)')
_BITRATE = r"""[,;|\t]\W*(?:\d{4,}|[\d.]+ ?[kmg]b|[\d.]+e)[\w.+/]*["']?"""
# Sabre's keys, or a word and then bitrates in a line above the numbers.
_SIZE_TABLE = re.compile(
    r"segment_sizes_bits|bitrates_kbps|^\W*segment\W+\d|"
    rf"\A(?:(?!\W*\d).*\n){{0,20}}?\W*[^\W\d][^,;|\t\n]*(?:{_BITRATE}){{2,}}\W*\n\W*\d",
    re.IGNORECASE | re.MULTILINE,
)


def describe(name: str, url: str | None, units: str | None = None, column: str | None = None) -> dict[str, Any]:
    path = Path(name)
    if re.match("https?://", name, re.IGNORECASE):
        raise InputError("inspect touches no network; download the file, and give its address as --url")
    if path.is_dir():
        raise InputError(f"{name} is a folder; name a file in it")
    if path.suffix == ".py":
        raise InputError(f"{name} is code; to check a plug-in, inspect a scenario that names it")
    if not path.exists() or path.suffix.lower() == ".toml":
        return _scenario(name)
    with naming(name):
        sample = _sample(path)
        is_network = path.suffix.lower() in (".graphml", ".gml") or re.search(r"<(\w+:)?graphml\b", sample)
    if is_network:
        network = read_graphml(path, units)
        links = [{"between": list(link.ends), "name": link.name, **link.keys} for link in network.links]
        return {"kind": "network", "nodes": list(network.nodes), "links": links, "notes": network.notes}
    with naming(name):
        if is_manifest_name(path) or sample.lstrip().startswith("<") or is_playlist(sample.encode(errors="replace")):
            return describe_manifest(path, url)
    if _MODEL_KEY.search(sample):
        model = load_model(name)
        return {"kind": "model", "bitrates_bps": model.bitrates_bps, **model.training}
    if _TOML_LINE.search(re.sub(r"(?i)^sep=.", "", sample)) and len(_DATA_LINE.findall(sample)) < 2:
        return _scenario(name)
    if not (units or column) and looks_like_session_log(sample):
        log = read_session_log(path)
        rows = [{key: value for key, value in each._asdict().items() if value is not None} for each in log.sessions]
        return {"kind": "sessions", "columns": log.columns, "notes": log.notes, "count": len(rows), "first": rows[:20]}
    if not (units or column) and _SIZE_TABLE.search(sample):
        title = table_title(path)
        facts = {"segments": title.segment_count, "segment_s": title.segment_s, "bitrates_bps": title.bitrates_bps}
        return {"kind": "size-table", **facts, "total_bytes": sum(map(sum, title.sizes_bytes))}
    try:
        trace = read_trace(path, units, column)
    except InputError as error:
        cells = sample.split()[:-1]
        if units or column or not cells or not all(re.fullmatch(r"(\d{5,9}[,;]?)+", cell) for cell in cells):
            raise
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"{path} looks like a table of segment sizes, but {NO_BITRATES}. It is no trace: {cause}"
        ) from None
    facts = {
        "format": trace.format,
        "duration_s": round(trace.duration_s, 6),
        "mean_mbps": round(trace.lasting_bps / 1e6, 9),
    }
    return {"kind": "trace", **facts, **{key: value for key, value in trace.reading._asdict().items() if value}}


def _sample(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_SAMPLE_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return decode(data, "latin-1", errors="replace")


def _scenario(name: str) -> dict[str, Any]:
    from testbed.backends.ssh.inventory import read_inventory
    from testbed.planning.deploying.deploy import deploy
    from testbed.planning.sweeping.files import find_scenario, read_document, validate
    from testbed.planning.sweeping.sweep import load_points, runs_of
    from testbed.scenario.readings import readings

    path = find_scenario(name)
    if "hosts" in read_document(path):
        return {"kind": "inventory", **read_inventory(path).model_dump()}
    points = load_points(path)
    sweep = {key: [point.swept[key] for point in points] for key in points[0].swept}
    sweep = {key: list({repr(value): value for value in values}.values()) for key, values in sweep.items()}
    try:
        base = validate({key: value for key, value in read_document(path).items() if key != "sweep"}, path.parent)
    except InputError:
        base = points[0].scenario  # The file is whole only with its sweep, as when it names a folder of traces.
    runs = runs_of(points)
    first, assumed = points[0].scenario, dict[str, Any]()
    if first.traffic:
        assumed["assumed_delays_s"] = deploy(runs[0]).assumed_delays_s
    if first.plan.routed:
        outline = deploy(runs[0]).topology.outline()[: len(first.plan.layout.cables)]
        assumed["network"] = {name: f"from {upper} to {lower}: {label}" for upper, lower, name, label in outline}
        assumed |= {"upstreams": first.plan.upstream, "notes": list(first.plan.layout.notes)}
    if notes := [note for client in first.clients if client.replay for note in client.replay.notes]:
        assumed["notes"] = [*assumed.get("notes", ()), *notes]
    assumed |= {"trace_readings": found} if (found := readings(each.scenario for each in points)) else {}
    return {"kind": "scenario", **base.model_dump(), **assumed, "sweep": sweep, "runs": len(runs)}
