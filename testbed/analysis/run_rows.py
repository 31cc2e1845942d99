"""One run's rows of the result tables, from its run.json and what each role reads in its logs."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.plugins.names import label_of
from testbed.accounting import metrics, qoe
from testbed.accounting.ledger import Ledger
from testbed.accounting.replays import is_replay, replay_clients
from testbed.analysis import released
from testbed.analysis.belady import Rates, belady_rates
from testbed.analysis.flows import FlowRow, flow_rows
from testbed.analysis.nodes_and_links import CacheRow, LinkRow, cache_rows, link_rows, viewer_traces
from testbed.folder.run_record import NodeRecord, RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.roles import ROLES

LABELS = {
    "scenario": "The scenario's name.",
    "repeat": "Which repeat it is, from 1.",
    "client": "Which viewer it is, from 1.",
    "prefetch": "The prefetch policy of the caches that viewers ask, joined by `+` if they differ. Where "
    "`cache.prefetch` is swept, it is that key's value.",
    "backend": "What carried the traffic.",
    "valid": "False if the run failed, or if [the machine fell behind](fidelity.md).",
    "reason": "Why the run is invalid.",
    "cache_kind": "The kind of the caches that viewers ask, joined by `+` if they differ.",
    "abr": "The viewer's ABR, or the name of its player if that is not ours.",
    "group": "The name of the viewer's `[[clients]]` table, or else its number from 1.",
    "run": "The run's id, which names its folder in `runs/`.",
    "clock": "`real`, `virtual` or, for the simulator, `simulated`.",
    "speed": "How many times faster than real time the run was made to go. It is 1 on the virtual clock, and empty for "
    "the simulator.",
    "missed_deadline": "True if the run is invalid because it reached the scenario's `deadline`.",
    "trace": "The file that the viewer's access link was given or drew, if any. Files of the same name keep as many of "
    "their folders as tell them apart. It is no condition, but you can group by it.",
    "trace_offset_s": "Where in that trace the run started.",
}
"""What each column means that says whose row it is. `_labels` fills them in, and adds one for each swept key."""


class Measured(NamedTuple):
    """What one run adds to the results."""

    record: RunRecord
    clients: list[dict[str, Any]]
    """Its rows of summary.csv."""
    segments: list[list[tuple[Any, ...]]]
    """For each client, rows of SEGMENT_COLUMNS."""
    caches: list[CacheRow]
    links: list[LinkRow]
    flows: list[FlowRow]
    role_metrics: dict[str, metrics.Metric]
    """Those that its roles declare."""
    belady: list[Rates]
    """For each of `caches`, Belady's rates. They are known only if the run replayed a log."""


def measure(folder: Path, stall_costs: qoe.StallCosts | None = None) -> Measured:
    """Computes all of one run's results from the files in its folder."""
    record = released.read_with_graph(folder)
    record.update({"session_starts_s": [], "in_chunks": [], "missing_segments": 0, "traffic_s": []})
    ledger = Ledger(folder, record, stall_costs)

    nodes_by_role: dict[str, list[NodeRecord]] = {}
    for node in record.nodes:
        nodes_by_role.setdefault(node["role"], []).append(node)
    role_metrics = {}
    for name, nodes in nodes_by_role.items():
        role = ROLES.find(name)
        role.account(nodes, ledger)
        role_metrics.update({metric.name: metric for metric in role.metrics})
    ledger.conclude()
    _add_fairness(ledger)

    clients = [labels | own | ledger.totals for labels, own in zip(_labels(ledger), ledger.clients, strict=True)]
    rates = belady_rates(folder, record) if is_replay(record) and record.valid else {}
    for row, client in zip(clients, replay_clients(record), strict=False):
        row.update(rates.get(client["host"], {}))
    return Measured(
        record=record,
        clients=clients,
        segments=ledger.segments,
        caches=list(cache_rows(ledger)),
        links=list(link_rows(ledger)),
        flows=list(flow_rows(ledger)),
        role_metrics=role_metrics,
        belady=[rates.get(node["host"], {}) for node in record.nodes if node["host"] in ledger.caches],
    )


def cell_value(value: Any) -> Any:
    """Returns a setting as one cell of a table can hold it."""
    return json.dumps(value) if isinstance(value, dict | list) else value


def _add_fairness(ledger: Ledger) -> None:
    # One who gave up before the first frame got nothing, and one who left at it wanted nothing.
    counted = [row for row in ledger.clients if "bitrate_mbps" in row or row.get("gave_up_rate")]
    bitrates = [row.get("bitrate_mbps", 0.0) for row in counted]
    all_took_part = all(row.get("segments") or metrics.ENDED in row for row in ledger.clients)
    # With a warm-up, a viewer who has no results may just have finished within it.
    if any(bitrates) and (ledger.warmup_s or all_took_part):
        ledger.totals["fairness"] = qoe.jain(bitrates)


def _joined(caches: list[NodeRecord], key: str) -> str:
    """Returns the caches' distinct values of a key, as in `testbed+nginx`."""
    return "+".join(dict.fromkeys(node.get(key, "unknown") for node in caches)) or "none"


def _kind_and_prefetch(ledger: Ledger) -> tuple[str, str]:
    """Returns the kinds and the prefetch policies of the caches that viewers ask, or else the policy that was swept."""
    record = ledger.record
    asked: set[str] = set()
    for node in record.nodes:
        if node["host"] not in ledger.caches:
            asked.update(node["asks"])
    if not asked:
        return "", "unknown"
    caches = [node for host, node in ledger.caches.items() if host in asked]
    has_our_cache = any(node.get("kind") == "testbed" for node in ledger.caches.values())
    # The nodes of a system that could not start are recorded without its plug-ins.
    is_failed_system = SYSTEM in record.swept and not record.valid
    if ("cache.prefetch" in record.swept or is_failed_system) and has_our_cache and not is_replay(record):
        return _joined(caches, "kind"), label_of(record.scenario["cache"]["prefetch"])
    return _joined(caches, "kind"), _joined(caches, "prefetch")


def _labels(ledger: Ledger) -> list[dict[str, Any]]:
    """Returns for each client the columns that say whose row it is."""
    record = ledger.record
    kind, prefetch = _kind_and_prefetch(ledger)
    swept = {key: cell_value(value) for key, value in record.swept.items()}
    rows: list[dict[str, Any]] = []
    for group_number, group in enumerate(record.scenario["clients"], 1):
        abr = label_of(group["abr"]) if group["player"] == "testbed" else group["player"]
        if group.get("requests"):
            abr = "none"
        for _ in range(group["count"]):
            rows.append(
                {
                    "scenario": record.scenario["name"],
                    "repeat": record.repeat,
                    "client": len(rows) + 1,
                    "prefetch": prefetch,
                    "backend": record.backend,
                    "valid": record.valid,
                    "reason": record.reason,
                    "cache_kind": kind,
                    "abr": abr,
                    "group": group.get("name") or str(group_number),
                    **swept,
                    "run": record.id,
                    "clock": record.clock_name,
                    "speed": record.speed,
                    "missed_deadline": record.missed_deadline,
                }
            )
    return [row | drawn for row, drawn in zip(rows, viewer_traces(record, len(rows)), strict=True)]
