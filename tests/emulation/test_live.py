"""Live streams and HLS on real packets."""

import pandas as pd
import pytest

from tests.commands import cli, scenario, summary


@pytest.mark.parametrize(
    "how",
    [
        pytest.param(["--speed", 2], marks=pytest.mark.mininet),
        pytest.param(["--clock", "virtual"], marks=pytest.mark.virtual),
    ],
)
def test_three_viewers_hold_two_seconds_and_the_origin_sends_each_segment_once(tmp_path, how):
    cli("run", "low-latency", "--set", "video.duration=28s", *how, "--out", tmp_path)
    table, segments = summary(tmp_path), pd.read_csv(tmp_path / "segments.csv")
    assert table["stall_s"].tolist() == [0] * 3
    assert segments["live_latency_s"].dropna().between(1.5, 2.5).all()
    assert table["origin_bytes"][0] == segments.drop_duplicates(["segment", "rung"])["size_bytes"].sum()
    # The access links have 5 Mbit/s, and the encoder gives 1.
    assert segments["throughput_mbps"].median() == pytest.approx(4.8, rel=0.2)


@pytest.mark.mininet
@pytest.mark.needs("ffmpeg", "chromium", "dash.js", "hls.js")
def test_our_live_origin_plays_in_dashjs_and_hlsjs(encoded, tmp_path):
    title = f"title = '{encoded(duration_s=20)}', live = true"
    text = f"""
        clients = [
            {{ player = "dashjs", video = {{ {title}, chunk = "500ms" }} }},
            {{ player = "hlsjs", video = {{ {title}, format = "hls" }} }},
        ]
    """
    cli("run", scenario(tmp_path, text), "--out", tmp_path / "out")
    table, video = summary(tmp_path / "out"), pd.read_csv(tmp_path / "out/segments.csv").query("kind == 'video'")
    assert video.groupby("abr")["segment"].max().to_dict() == {"dashjs": 20, "hlsjs": 20}
    assert table["live_latency_s"].between(1, 7).all()
    assert (table["watched_s"] > 10).all()


@pytest.mark.mininet
@pytest.mark.needs("ffmpeg", "chromium", "hls.js")
def test_hlsjs_plays_on_demand_and_is_prefetched_for(encoded, tmp_path):
    video = f"video = {{ title = '{encoded()}', format = 'hls' }}\n"
    cli(
        "run",
        scenario(tmp_path, "cache.prefetch = 'basic'\nclients = [{ player = 'hlsjs' }]", video),
        "--out",
        tmp_path / "out",
    )
    (row,) = summary(tmp_path / "out").to_dict("records")
    assert (row["abr"], row["segments"] >= 6, row["hit_rate"] >= 50) == ("hlsjs", True, True)
