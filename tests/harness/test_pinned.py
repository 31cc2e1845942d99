"""The simulator's results for a spread of scenarios, which only a change of behaviour may move.

After such a change, `python -m tests.harness.test_pinned` writes them anew.
"""

import json
from pathlib import Path

import pytest

from tests.memory import simulated

PINNED = Path(__file__).with_name("pinned.json")
VIDEO = {"ladder": ["300kbit", "800kbit", "2Mbit", "4Mbit"], "segment": "2s", "duration": "60s"}
CROWD = {"catalogue": {"titles": 4}, "clients": [{"count": 9, "within": "20s", "abr": "throughput", "buffer": "10s"}]}
CHAIN = {"markov": {"max": "8Mbit"}, "delay": "20ms", "jitter": "5ms"}
FLOOD = {"start": "5s", "rate": "30Mbit", "duration": "15s"}
GROUP = CROWD | {"topology": {"kind": "edge-group", "uplink": CHAIN, "backhaul": {"rate": "20Mbit"}}}
EVENTS = [
    {"at": "15s", "edge": 1, "action": "crash"},
    {"at": "25s", "edge": 2, "action": "cut", "duration": "9s"},
    {"at": "40s", "edge": 1, "action": "join"},
]
SCENARIOS = {
    "smart": {"clients": [{"count": 2, "every": "7s"}]},
    "lookahead under a flood": {"cache": {"prefetch": "lookahead"}, "traffic": [FLOOD]},
    "jit on chains": {"cache": {"prefetch": "jit"}, "topology": {"access": CHAIN, "backhaul": CHAIN}},
    "another rung": CROWD | {"cache": {"response": "closest", "eviction": "utility", "capacity": "8MB"}},
    "cut-through after a warm-up": CROWD | {"cache": {"forwarding": "cut-through"}, "warmup": "15s"},
    "no cache": {"cache": {"kind": "none"}, "clients": [{"count": 3}], "traffic": [FLOOD | {"protocol": "tcp"}]},
    "direct": {"topology": {"kind": "direct", "access": CHAIN}, "traffic": [FLOOD | {"link": "access"}]},
    "lossy": {"topology": {"backhaul": {"loss": "1%", "delay": "30ms"}, "lan": {"rate": "6Mbit"}}},
    "edges apart": GROUP | {"edges": {"count": 3, "mode": "decentralized"}},
    "edges with mishaps": GROUP | {"edges": {"count": 3}, "events": EVENTS, "cache": {"capacity": "20MB"}},
}
COLUMNS = ("hit_rate", "bitrate_mbps", "latency_s", "stall_s", "forecast_error", "origin_bytes", "wasted_bytes")
COLUMNS += ("aggregator_hit_rate", "edge_sent_bytes", "edge_changes", "fairness")


def totals(name):
    rows = simulated({"video": VIDEO, **SCENARIOS[name]})
    return {column: sum(row.get(column) or 0 for row in rows) for column in COLUMNS}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_results_are_the_pinned_ones(name):
    assert totals(name) == pytest.approx(json.loads(PINNED.read_text())[name], rel=1e-9)


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(totals(name))}" for name in SCENARIOS]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
