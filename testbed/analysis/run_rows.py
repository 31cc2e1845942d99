"""One run's rows of the result tables, from its run.json and what each role reads in its logs."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.events import Record
from dashcore.plugins.finding import label_of
from testbed.accounting import qoe
from testbed.accounting.ledger import Ledger, NodeRecord
from testbed.accounting.sessions import SEGMENT_COLUMNS, client_metrics, forecast_errors
from testbed.analysis import released
from testbed.analysis.nodes_and_links import cache_rows, link_rows
from testbed.folder.result_folder import RUN, clock_of, missed_deadline, read_record
from testbed.roles import ROLES

__all__ = ["METRICS", "SEGMENT_COLUMNS", "Measured", "cell_value", "client_metrics", "forecast_errors", "measure"]

METRICS = {
    "segments": "Segments",
    "hit_rate": "Hit rate (%)",
    "ready_hit_rate": "Ready hit rate (%)",
    "byte_hit_rate": "Byte hit rate (%)",
    "bitrate_mbps": "Bitrate (Mbit/s)",
    "switches": "Switches",
    "throughput_mbps": "Throughput (Mbit/s)",
    "latency_s": "Latency (s)",
    "stall_s": "Stalled (s)",
    "stalls": "Stalls",
    "startup_s": "Start-up (s)",
    "qoe_lin": "Linear QoE",
    "qoe_log": "Log QoE",
    "mos": "MOS",
    "forecast_error": "Forecast error (%)",
    "origin_bytes": "Origin bytes",
    "wasted_bytes": "Wasted bytes",
    "fairness": "Jain's fairness",
    "audio_segments": "Audio segments",
    "local_hit_rate": "Local hits (%)",
    "peer_hit_rate": "Peer hits (%)",
    "edge_changes": "Edge changes",
    "aggregator_hit_rate": "Aggregator hits (%)",
    "aggregator_bytes": "Aggregator sent bytes",
    "peer_bytes": "Between edges bytes",
    "edge_sent_bytes": "Edges sent bytes",
    "edge_received_bytes": "Edges received bytes",
    "real_hit_rate": "Real hits (%)",
    "virtual_hit_rate": "Virtual hits (%)",
    "variation_mbps": "Variation (Mbit/s)",
    "rebuffer_s": "Stalled per segment (s)",
    "qoe_lfbm": "LFBM's QoE",
    "vmaf": "VMAF",
    "session_s": "Session (s)",
    "watched_s": "Watched (s)",
    "watched_share": "Watched of plan (%)",
    "gave_up_rate": "Gave up (%)",
    "seeks": "Seeks",
    "seek_wait_s": "Seek waits (s)",
    "watched_bytes": "Watched bytes",
    "unwatched_bytes": "Unwatched bytes",
    "abandoned_bytes": "Abandoned bytes",
    "abandoned_requests": "Abandoned requests",
    "live_latency_s": "Live latency (s)",
    "playback_rate": "Playback rate",
    "live_skips": "Jumps to the edge",
    "qoe_twitch": "Twitch QoE",
    "unused_prefetches": "Unused prefetches",
}
ENDED = "ended"
"""The one result that is a word."""


class Measured(NamedTuple):
    """What one run adds to the results."""

    record: Record
    """run.json, with the spans of background traffic, the start of each session and the missing segments added."""
    clients: list[dict[str, Any]]
    segments: list[list[tuple[Any, ...]]]
    """For each client, rows of SEGMENT_COLUMNS."""
    caches: list[tuple[Any, ...]]
    links: list[tuple[Any, ...]]


def cell_value(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _serving(ledger: Ledger) -> tuple[str, str]:
    """The kinds and the prefetch policies of the caches that viewers ask, or else the policy that was swept."""
    record = ledger.record
    asked = {host for node in record["graph"]["nodes"] if node["host"] not in ledger.caches for host in node["asks"]}
    if not asked:
        return "", "unknown"
    caches = [node for host, node in ledger.caches.items() if host in asked]
    kind, prefetch = (
        "+".join(dict.fromkeys(node.get(key, "unknown") for node in caches)) or "none" for key in ("kind", "prefetch")
    )
    if "cache.prefetch" in record["swept"] and any(node.get("kind") == "testbed" for node in ledger.caches.values()):
        prefetch = label_of(record["scenario"]["cache"]["prefetch"])
    return kind, prefetch


def _labels(record: Record, kind: str, prefetch: str) -> list[dict[str, Any]]:
    """What tells each client's rows apart."""
    scenario = record["scenario"]
    swept = {key: cell_value(value) for key, value in record["swept"].items()}
    groups = [(at, group) for at, group in enumerate(scenario["clients"], 1) for _ in range(group["count"])]
    return [
        {
            "scenario": scenario["name"],
            "repeat": record["repeat"],
            "client": number,
            "prefetch": prefetch,
            "backend": record["backend"],
            "valid": record["valid"],
            "reason": record["reason"],
            "cache_kind": kind,
            "abr": label_of(group["abr"]) if group["player"] == "testbed" else group["player"],
            "group": group.get("name") or str(at),
            **swept,
            "run": record["id"],
            "clock": clock_of(record),
            "speed": record.get("speed"),
            "missed_deadline": missed_deadline(record),
        }
        for number, (at, group) in enumerate(groups, 1)
    ]


def measure(folder: Path, stall_costs: qoe.StallCosts | None = None) -> Measured:
    record = read_record(folder / RUN)
    record |= {"session_starts_s": [], "in_chunks": [], "missing_segments": 0, "traffic_s": []}
    record["graph"] = record.get("graph") or released.graph_of(record)
    ledger, by_role = Ledger(folder, record, stall_costs), dict[str, list[NodeRecord]]()
    for node in record["graph"]["nodes"]:
        by_role.setdefault(node["role"], []).append(node)
    for role, nodes in by_role.items():
        ROLES.find(role).account(nodes, ledger)
    for conclude in ledger.at_end:
        conclude()
    # One who gave up before the first frame got nothing, and one who left at it wanted nothing.
    counted = [row for row in ledger.clients if "bitrate_mbps" in row or row.get("gave_up_rate")]
    bitrates = [row.get("bitrate_mbps", 0.0) for row in counted]
    if any(bitrates) and (ledger.warmup_s or all(row["segments"] or ENDED in row for row in ledger.clients)):
        ledger.totals["fairness"] = qoe.jain(bitrates)
    labels = _labels(record, *_serving(ledger))
    rows = [label | own | ledger.totals for label, own in zip(labels, ledger.clients, strict=True)]
    return Measured(record, rows, ledger.segments, list(cache_rows(ledger)), list(link_rows(ledger)))
