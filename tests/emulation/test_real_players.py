import subprocess

import pandas as pd
import pytest

from tests.commands import cli, scenario, summary
from tests.pages import DOCS, blocks, follow

pytestmark = [pytest.mark.mininet, pytest.mark.needs("ffmpeg")]


@pytest.mark.needs("chromium", "dash.js")
def test_dashjs_plays_to_the_end_and_smart_keeps_ahead_of_it(tmp_path):
    follow(blocks(DOCS / "how-to/use-real-players.md"), tmp_path)
    title = tmp_path / "pattern"
    (row,) = summary(tmp_path / "results/browser").to_dict("records")
    assert (row["abr"], row["startup_s"] > 0) == ("dashjs", True)
    assert row["hit_rate"] >= 80
    video = pd.read_csv(tmp_path / "results/browser/segments.csv").query("kind == 'video'")
    assert set(video["segment"]) == set(range(1, 21))
    for each in video.itertuples():
        assert each.size_bytes == (title / f"chunk-stream{each.rung}-{each.segment:05}.m4s").stat().st_size


def test_ffmpeg_as_the_player_gets_the_origins_bytes(encoded, tmp_path):
    def command(source, target):
        return ["ffmpeg", "-v", "error", "-i", source, "-map", "0:v:2", "-c", "copy", "-f", "framemd5", str(target)]

    text = f"[[clients]]\nplayer = 'command'\ncommand = {command('{url}', tmp_path / 'cached')}"
    cli("run", scenario(tmp_path, text, f"video = '{encoded()}'\n"), "--out", tmp_path / "out")
    subprocess.run(command(str(encoded() / "manifest.mpd"), tmp_path / "direct"), check=True)
    assert (tmp_path / "cached").read_text() == (tmp_path / "direct").read_text()
    (row,) = summary(tmp_path / "out").to_dict("records")
    assert row["segments"] >= 6
    assert row["hit_rate"] > 0
