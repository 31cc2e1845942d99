"""One run's rows of flows.csv, from the logs of each flow's sender and sink."""

from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from dashcore.units import parse_duration, parse_rate, parse_size
from testbed.accounting.ledger import Ledger
from testbed.folder.run_record import RunRecord
from testbed.scenario.protocols import PROTOCOLS


class FlowRow(NamedTuple):
    """A row of flows.csv.

    There is a row for each run and flow of background traffic. A flow that never started has empty values. A `warmup`
    hides no part of a flow.
    """

    flow: int
    """Which of the `[[traffic]]` tables it is, from 1."""
    protocol: str
    """`udp`, `tcp` or `web`."""
    link: str
    """The link that it loads."""
    congestion_control: str | None = None
    """The one that its sockets had."""
    start_s: float | None = None
    """When it started."""
    duration_s: float | None = None
    """It is active until its time is over and its last byte has arrived, or until the run ends. A `tcp` flow with a
    `duration` is measured over just that."""
    received_bytes: int | None = None
    """The payload that reached the receiver in that time. For a flood, that is what got through."""
    throughput_mbps: float | None = None
    """Those bytes over that time."""
    transfers: int | None = None
    """For `web`: the transfers that arrived whole."""
    unfinished_transfers: int | None = None
    """For `web`: those that were left out or cut short."""
    median_completion_s: float | None = None
    """For `web`: from when a transfer was due until its last byte arrived, with the handshake. It counts only whole
    transfers, so read it beside `unfinished_transfers`."""


FLOW_COLUMNS = FlowRow._fields
FLOW_TYPES = {
    **dict.fromkeys(["start_s", "duration_s", "throughput_mbps", "median_completion_s"], "float64"),
    **dict.fromkeys(["received_bytes", "transfers", "unfinished_transfers"], "Int64"),
}
"""The pandas types of the columns that may be empty in every row."""


def stated_flows(record: RunRecord) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Yields each flow's number, the name of its link, and its entry of `[[traffic]]`."""
    senders = [node for node in record.nodes if node["role"] == "traffic"]
    for number, (node, stated) in enumerate(zip(senders, record.scenario.get("traffic", ()), strict=False), 1):
        # The nodes of earlier releases name no link.
        link = node.get("link") or stated["link"]
        if "link" not in node and link == "access":
            link = f"access{stated['client']}"
        yield number, link, stated


def _measured(row: FlowRow, stated: dict[str, Any], ledger: Ledger) -> FlowRow:
    """Fills in what the logs say. A flow that never started has none, and one of an earlier release has no sink's."""
    sender = ledger.events(f"traffic{row.flow}", whole=True)
    sink = ledger.events(f"sink{row.flow}", whole=True)
    if not sender["TrafficSent"]:
        return row
    sent = sender["TrafficSent"][0]
    start_s = sent["started_s"]
    row = row._replace(start_s=start_s, congestion_control=sent.get("congestion_control") or None)
    if not sink["TrafficReceived"]:
        return row
    received = sink["TrafficReceived"][0]

    end_s = max(sent["time_s"], received["time_s"])
    protocol = PROTOCOLS[row.protocol]
    if not protocol.is_scheduled and stated.get("volume") and received["size_bytes"] < parse_size(stated["volume"]):
        # Its last bytes were still on their way when the run ended, even if all had been written long before.
        end_s = max(end_s, ledger.record.duration_s)
    if sender["TransfersOffered"]:
        completions_s = [each["time_s"] - each["due_s"] for each in sink["TransferReceived"]]
        unfinished = sender["TransfersOffered"][0]["transfers"] - len(completions_s)
        row = row._replace(transfers=len(completions_s), unfinished_transfers=unfinished)
        if completions_s:
            row = row._replace(median_completion_s=median(completions_s))
    if protocol.is_scheduled:
        end_s = max(end_s, min(scheduled_end_s(stated), ledger.record.duration_s))
    row = row._replace(duration_s=end_s - start_s, received_bytes=received["size_bytes"])
    if end_s > start_s:
        row = row._replace(throughput_mbps=8 * received["size_bytes"] / (end_s - start_s) / 1e6)
    return row


def scheduled_end_s(stated: dict[str, Any]) -> float:
    """Returns until when an entry of `[[traffic]]` offers its rate. The last of it may be sent before then."""
    start_s = parse_duration(stated["start"])
    if stated.get("duration"):
        return start_s + parse_duration(stated["duration"])
    return start_s + 8 * parse_size(stated["volume"]) / parse_rate(stated["rate"])


def flow_rows(ledger: Ledger) -> Iterator[FlowRow]:
    """Yields a row for each entry of `[[traffic]]`."""
    for number, link, stated in stated_flows(ledger.record):
        yield _measured(FlowRow(flow=number, protocol=stated["protocol"], link=link), stated, ledger)
