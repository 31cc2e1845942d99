"""Which of our assumptions the edge groups' MOS claims depend on: edge-mobile, with one changed at a time."""

import pandas as pd

import testbed
from benchmarks.reference.pages import estimate, number

REGIONS = {1: (80, 40), 2: (350, 200), 3: (800, 250)}
"""The paper's delays and jitters, in ms."""
VARIANTS = {
    "as in the study": {},
    "the delays are one way": {
        f"clients.{number}.access.{key}": f"{value}ms"
        for number, pair in REGIONS.items()
        for key, value in zip(("delay", "jitter"), pair, strict=True)
    },
    "segments of 2 s": {"video.segment": "2s"},
    "access links lose 0.1 %": {"topology.access.loss": "0.1%"},
    "access links of 4 Mbit/s": {"topology.access.rate": "4Mbit"},
    "the aggregator is 100 ms away": {"topology.aggregation.delay": "100ms"},
    "the aggregator has 100 Mbit/s": {"topology.aggregation.rate": "100Mbit"},
}


def measured() -> dict[str, dict[str, str]]:
    rows = {}
    for name, settings in VARIANTS.items():
        results = testbed.run("edge-mobile", backend="sim", repeats=2, set=settings, progress=False)
        scores = results.means(["edges.mode", "group"], ["mos"]).query("`edges.mode` == 'distributed'")
        gain, gains = (results.differences("edges.mode", "decentralized", by, ["mos"]) for by in ([], ["group"]))
        regions = ", ".join(scores["group"])
        rows[name] = {
            f"MOS in the group: {regions}": ", ".join(map(number, scores["mos"])),
            "Gain": estimate(gain.iloc[0].to_dict(), "mos", sign="+"),
            f"Gain in {regions}": ", ".join(number(each, sign="+") for each in gains["mos"]),
        }
    return rows


if __name__ == "__main__":
    print(pd.DataFrame(measured()).T.to_string())
