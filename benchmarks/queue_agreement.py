"""Sets the simulator's fair queues and queue delays beside real packets on the virtual clock, on small scenarios."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import testbed
from benchmarks.measuring import workspace

Table = dict[str, Any]

_VIDEO = {"ladder": ["250kbit", "450kbit", "800kbit", "1300kbit", "2Mbit"], "segment": "2s", "duration": "50s"}
_VIEWER = {"abr": "throughput", "buffer": "12s"}
_ACCESS = {"rate": "12Mbit", "delay": "4ms"}
_NO_CACHE = {"kind": "none"}
_SMART = {"prefetch": "smart"}
_TCP = {"protocol": "tcp", "start": "3s", "duration": "45s"}
_HEAVY_FLOOD = {"rate": "12Mbit", "start": "12s", "duration": "25s"}
_LIGHT_FLOOD = {"rate": "900kbit", "start": "5s", "duration": "40s"}
_METRICS = ["bitrate_mbps", "hit_rate", "stall_s"]


def scenarios(aqm: str) -> dict[str, Table]:
    """Returns the scenarios by name. In each, the backhaul has this queue."""

    def scenario(rate: str, delay: str, cache: Table, changes: tuple[Table, ...] = (), **keys: Any) -> Table:
        backhaul = {"rate": rate, "delay": delay, "aqm": aqm, "changes": list(changes)}
        topology = {"access": _ACCESS, "backhaul": backhaul}
        return {"video": _VIDEO, "clients": [_VIEWER], "cache": cache, "topology": topology, **keys}

    unequal = [_VIEWER | {"access": {"delay": delay}, "within": "4s"} for delay in ("2ms", "25ms", "70ms")]
    crowd = [_VIEWER | {"count": 3, "within": "10s"}]
    steps = tuple({"at": f"{7 * step}s", "rate": f"{mbps}Mbit"} for step, mbps in enumerate((1, 4, 0.7, 2.5, 1.2), 1))
    slow_access = [_VIEWER | {"access": {"rate": "1200kbit"}}, _VIEWER | {"start": "3s"}]
    return {
        "alone": scenario("1800kbit", "20ms", _NO_CACHE),
        "long path": scenario("3Mbit", "90ms", _NO_CACHE),
        "varying rate": scenario("3Mbit", "25ms", _SMART, steps),
        "unequal delays": scenario("3500kbit", "8ms", _NO_CACHE, clients=unequal),
        "several titles": scenario("3300kbit", "20ms", _SMART, clients=crowd, catalogue={"titles": 20}),
        "slow access": scenario("2800kbit", "15ms", _NO_CACHE, clients=slow_access),
        "TCP": scenario("2400kbit", "20ms", _NO_CACHE, traffic=[_TCP]),
        "TCP, prefetching": scenario("3300kbit", "30ms", _SMART, traffic=[_TCP, _TCP]),
        "heavy flood": scenario("2400kbit", "15ms", _NO_CACHE, traffic=[_HEAVY_FLOOD]),
        "heavy flood, prefetching": scenario("2400kbit", "15ms", _SMART, traffic=[_HEAVY_FLOOD]),
        "light flood": scenario("2600kbit", "15ms", _NO_CACHE, traffic=[_LIGHT_FLOOD]),
        "light flood, prefetching": scenario("2600kbit", "15ms", _SMART, traffic=[_LIGHT_FLOOD]),
    }


def means_of(scenario: Table, repeats: int, **flags: Any) -> pd.Series:
    """Runs a scenario, and returns its viewers' means and its links' queue delays in milliseconds."""
    results = testbed.run({"name": "queues", **scenario}, repeats=repeats, progress=False, **flags)
    means = results.summary.reindex(columns=_METRICS).mean()
    delays_ms = 1000 * results.links.groupby("link")["queue_delay_s"].mean()
    means["throughput_mbps"] = results.summary["throughput_mbps"].mean()
    means["backhaul_ms"] = delays_ms["backhaul"]
    means["access_ms"] = delays_ms["access1"]
    return means


def compare(aqm: str, names: list[str], repeats: int, folder: Path) -> pd.DataFrame:
    """Returns two rows for each scenario. Those of real packets are kept in the folder, and are not run again."""
    rows = {}
    for name, scenario in scenarios(aqm).items():
        if names and name not in names:
            continue
        kept = folder / f"{aqm}-{name}-{repeats}.json"
        if not kept.exists():
            means_of(scenario, repeats, backend="mininet", clock="virtual").to_json(kept)
        rows[name, "real"] = pd.read_json(kept, typ="series")
        rows[name, "simulated"] = means_of(scenario, repeats, backend="sim")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "backend"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the scenarios to run; by default all")
    parser.add_argument("--aqm", default="fq_codel", help="fq_codel or drop-tail")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a folder to keep real packets' results in; it is resumed")
    given = parser.parse_args()
    with workspace(given.out) as folder:
        print(compare(given.aqm, given.names, given.repeats, folder).round(3).to_string())


if __name__ == "__main__":
    main()
