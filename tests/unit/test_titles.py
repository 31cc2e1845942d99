import csv
import json

import pytest

from dashcore.errors import InputError
from dashcore.manifest import parse_manifest
from origin.titles.size_tables import table_title
from origin.titles.sources import load_title
from origin.titles.title import BUILT_IN, ladder_title
from testbed.planning.sweeping.sweep import expand
from testbed.scenario.videos import title_of


@pytest.mark.parametrize(("name", "count"), list(zip(BUILT_IN, [299, 150, 100, 60, 40], strict=True)))
def test_built_in_titles_take_no_room(tmp_path, name, count):
    title = load_title(name)
    title.publish(tmp_path / "t")
    ladder = parse_manifest((tmp_path / "t/manifest.mpd").read_bytes(), "http://h/t/m").periods[0].ladder("video")
    assert [len(each.segments) for each in ladder] == [count] * 20
    last = tmp_path / ladder[-1].segments[count - 1].url.removeprefix("http://h/")
    assert (last.stat().st_size, last.stat().st_blocks) == (title.sizes_bytes[-1][-1], 0)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_sizes_are_the_data_sets(data, name):
    path = data / f"bbb/sizes/{name.replace('-', '_')}_segment_bytes.csv"
    columns = [
        list(map(int, column)) for column in list(zip(*csv.reader(path.read_text().splitlines()), strict=True))[1:]
    ]
    for title in load_title(name), load_title(str(path)):
        assert [[rate, *sizes] for rate, sizes in zip(title.bitrates_bps, title.sizes_bytes, strict=True)] == columns
        assert title.segment_s == int(name[4:-1])


@pytest.mark.parametrize(
    "text",
    [
        "segment,8000,16000\n1,1900,4100\n2,2100,3900\n",
        "Sizes\r\n\r\nSEGMENT;16kbit;8kbit\r\n1;4100,0;1900\r\n2;3900;2100\r\n",
        "8000,16000\n1900,4100\n2100,3900\n",
        json.dumps(
            {
                "segment_duration_ms": 2000,
                "bitrates_kbps": [8, 16],
                "segment_sizes_bits": [[15200, 32800], [16800, 31200]],
            }
        ),
    ],
)
def test_size_tables(tmp_path, text):
    (tmp_path / "t").write_text(text)
    title = table_title(tmp_path / "t")
    assert (title.bitrates_bps, title.sizes_bytes, title.segment_s) == ([8000, 16000], [[1900, 2100], [4100, 3900]], 2)


@pytest.mark.parametrize(
    ("text", "segment_s", "cause"),
    [
        ("segment,8000\n1,16000\n", 2, "bytes under bitrates in bit/s"),
        ("segment;8.000\n1;2.000\n", 2, "too low"),
        ("segment,8000\n1,2500\n", None, "how long"),
        ("segment,8000\n1,2000\n3,2000\n", 2, "line 3: segment 2"),
        ("segment,8000\n1,0\n", 2, "segment 1"),
        ("segment,8000,9000\n1,2000,2000\n2,2000\n", 2, "line 3"),
        ("segment,8000,9000\n1,,2000\n2,,2000\n", 2, "8000 holds no plain numbers"),
        ("segment,n/a,9000\n1,1500,2000\n2,1700,2000\n", 2, "header of bitrates"),
        ("segment,low,high\n1,2,3\n", 2, "header of bitrates"),
    ],
)
def test_bad_size_tables(tmp_path, text, segment_s, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        table_title(tmp_path / "t", segment_s)


LADDER_BPS = [200_000, 500_000, 900_000]
SIZES = [[round(rate * share / 2) for share in (1.13, 0.81, 1.04, 0.97)] for rate in LADDER_BPS]


def as_text(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({f"video_size_{n}": as_text(zip(sizes)) for n, sizes in enumerate(SIZES)}, "video_size_0"),
        ({f"q{n + 9}.txt": as_text(zip(sizes)) for n, sizes in enumerate(SIZES[::-1])} | {"README": "words"}, ""),
        ({"t": as_text(SIZES)}, "t"),
        ({"t": as_text(zip(*SIZES, strict=True), ";")}, "t"),
        ({"t": "segment,240p,480p,720p\n" + as_text(zip(range(4), *SIZES, strict=True), ",")}, "t"),
    ],
    ids=["a file a rung", "their folder", "a row a rung", "a column a rung", "named columns"],
)
def test_sizes_without_bitrates_are_refused_until_a_ladder_gives_them(tmp_path, files, named):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    video = {"sizes": named or ".", "segment": "4s"}
    with pytest.raises(InputError, match=r"does not state its bitrates.*ladder"):
        expand({"name": "t", "video": video}, tmp_path, {})
    document = {"name": "t", "video": video | {"ladder": ["200kbit", "500kbit", "900kbit"]}}
    (point,) = expand(document, tmp_path, {})
    before, title = point.fingerprint, title_of(point.scenario.video)
    assert (title.bitrates_bps, title.sizes_bytes, title.duration_s) == (LADDER_BPS, SIZES, 16)
    for name, text in files.items():
        (tmp_path / name).write_text(text.replace(str(SIZES[1][2]), "1" + str(SIZES[1][2])[1:]))
    assert expand(document, tmp_path, {})[0].fingerprint != before


@pytest.mark.parametrize("turned", [False, True])
def test_a_square_table_is_read_the_way_that_fits_its_ladder(tmp_path, turned):
    square = [sizes[:3] for sizes in SIZES]
    (tmp_path / "t").write_text(as_text(zip(*square, strict=True) if turned else square))
    assert table_title(tmp_path / "t", 4, ladder_bps=LADDER_BPS).sizes_bytes == square


def test_a_ladder_ends_with_a_short_segment():
    assert ladder_title([16_000, 8000], 2, 5).sizes_bytes == [[2000, 2000, 1000], [4000, 4000, 2000]]
    with pytest.raises(InputError, match="limit"):
        ladder_title([8000], 0.001, 600_000)


@pytest.mark.parametrize(
    ("base", "cause"), [("http://elsewhere.invalid/", "outside"), ("../", "outside"), ("", "does not exist")]
)
def test_a_folder_must_hold_its_media(tmp_path, base, cause):
    text = ladder_title([8000], 2, 5).manifest().replace(b"<Period>", f"<Period><BaseURL>{base}</BaseURL>".encode())
    (tmp_path / "m.mpd").write_bytes(text)
    with pytest.raises(InputError, match=cause):
        load_title(str(tmp_path))
