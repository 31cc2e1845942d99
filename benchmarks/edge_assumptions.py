"""Shows which of our assumptions the edge groups' MOS claims depend on, by changing one at a time in edge-mobile."""

import pandas as pd

import testbed

VARIANTS: dict[str, dict[str, str]] = {
    "as in the study": {},
    # These are the paper's delays and jitters for its three regions.
    "the delays are one way": {
        "clients.1.access.delay": "80ms",
        "clients.1.access.jitter": "40ms",
        "clients.2.access.delay": "350ms",
        "clients.2.access.jitter": "200ms",
        "clients.3.access.delay": "800ms",
        "clients.3.access.jitter": "250ms",
    },
    "segments of 2 s": {"video.segment": "2s"},
    "access links lose 0.1 %": {"topology.access.loss": "0.1%"},
    "access links of 4 Mbit/s": {"topology.access.rate": "4Mbit"},
    "the aggregator is 100 ms away": {"topology.aggregation.delay": "100ms"},
    "the aggregator has 100 Mbit/s": {"topology.aggregation.rate": "100Mbit"},
}


def measure() -> pd.DataFrame:
    """Returns a row for each variant and region.

    `mos` is that of the distributed group in the region, and `gain` is its lead over decentralized edges there.
    `overall_gain` and `overall_gain_ci` are for all regions together.
    """
    frames = []
    for name, settings in VARIANTS.items():
        results = testbed.run("edge-mobile", backend="sim", repeats=2, set=settings, progress=False)
        means = results.means(["edges.mode", "group"], ["mos"])
        distributed = means[means["edges.mode"] == "distributed"]
        gains = results.differences("edges.mode", "decentralized", ["group"], ["mos"]).set_index("group")["mos"]
        overall = results.differences("edges.mode", "decentralized", [], ["mos"]).iloc[0]
        columns = {
            "variant": name,
            "region": distributed["group"],
            "mos": distributed["mos"],
            "gain": distributed["group"].map(gains),
            "overall_gain": overall["mos"],
            "overall_gain_ci": overall["mos_ci"],
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


if __name__ == "__main__":
    print(measure().round(2).to_string(index=False))
