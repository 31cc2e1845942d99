"""The exercises can be followed, and a student finds what they say."""

import pandas as pd

from tests.commands import summary
from tests.pages import DOCS, blocks, follow


def do(name, folder):
    return follow(blocks(DOCS / "exercises" / name), folder)


def test_abrs_climb_by_throughput_or_by_buffer_and_all_stall_with_a_short_one(tmp_path):
    printed = do("why-abrs-differ.md", tmp_path)
    segments = pd.read_csv(tmp_path / "abrs/segments.csv")
    first_at_top = segments[segments["rung"] == 3].groupby("clients.abr")["segment"].min()
    assert first_at_top[["throughput", "mpc"]].max() < first_at_top[["bba", "bola"]].min()
    stalls_s = summary(tmp_path / "buffers").set_index(["clients.buffer", "clients.abr"])["stall_s"]
    assert stalls_s["60s"].max() == 0
    assert stalls_s["12s"].min() > 0
    assert stalls_s["12s"].idxmax() == "bba"
    assert "stalled" in printed
    bba = pd.read_csv(tmp_path / "buffers/segments.csv").query("abr == 'bba' and `clients.buffer` == '12s'")
    stalled = bba[bba["stall_s"] > 0]
    assert len(stalled) > 5
    assert stalled["bitrate_mbps"].min() > 1


def test_one_stored_rung_makes_a_player_switch_until_the_cache_substitutes(tmp_path):
    do("what-a-cache-does-to-an-abr.md", tmp_path)
    stored = summary(tmp_path / "stored").set_index("system")
    gains = stored.loc["one-rung", ["bitrate_mbps", "qoe_lin"]] - stored.loc["empty", ["bitrate_mbps", "qoe_lin"]]
    assert gains["bitrate_mbps"] > 0.5
    assert gains["qoe_lin"] < 0.01
    assert stored.loc["one-rung", "switches"] == stored.loc["one-rung", "segments"] * 2 / 3
    mended = summary(tmp_path / "mended").set_index(["cache.response", "clients.abr"])
    assert 0.4 < mended["switches"]["exact", "bba"] / mended["switches"]["exact", "throughput"] < 0.6
    assert list(mended["switches"]["closest"]) == [0, 0]
    assert list(mended["bitrate_mbps"]["closest"]) == [1, 1]


def test_both_prefetchers_enter_the_arena_and_the_careful_one_wastes_less(tmp_path):
    greedy, command, careful = blocks(DOCS / "exercises/write-a-prefetcher-for-the-arena.md")
    wasted_bytes = []
    for policy in greedy, careful:
        follow([policy, command], tmp_path)
        draws = pd.read_csv(tmp_path / "arena/arena.csv").query("system == 'Mine'")
        assert len(draws) == 4
        wasted_bytes.append(draws["wasted_bytes"].sum())
    assert wasted_bytes[1] < wasted_bytes[0]
