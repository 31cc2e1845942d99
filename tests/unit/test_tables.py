"""The one reader of tables, and what it lets traces, size tables and session logs have in common."""

import pytest

from dashcore.errors import InputError
from dashcore.tables.table import NoHeader, read_table
from dashcore.text import decode
from origin.titles.size_tables import table_title
from testbed.inspection.files import describe
from testbed.scenario.session_log import read_session_log
from topologies.traces import parse_trace


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "table.csv"
        path.write_text(text)
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(encoding, line_end):
    assert decode(f"title{line_end}Amélie{line_end}".encode(encoding)) == "title\nAmélie\n"


def test_no_encoding_is_guessed():
    with pytest.raises(InputError, match="line 2 is not UTF-8 text"):
        decode("title\nAmélie\n".encode("cp1252"))


def test_a_known_header_decides_and_takes_the_units_under_it():
    table = read_table("Made in 2024\nname;start\n;ms\nRocky 2;5\n", 10, is_header=lambda row: "start" in row)
    assert table.header == ["name", "start ms"]
    assert list(table.rows()) == [(4, ["Rocky 2", "5"])]


def test_without_a_known_header_the_values_decide_or_it_is_refused():
    text = "A title\n1 2\n3 4\n"
    table = read_table(text, 10, is_header=lambda row: "start" in row)
    assert table.lines_above == ["A title"]
    assert list(table.rows()) == [(2, ["1", "2"]), (3, ["3", "4"])]
    with pytest.raises(NoHeader):
        read_table(text, 10, is_header=lambda row: "start" in row, is_value=None)


def test_a_stray_number_among_words_is_no_table():
    with pytest.raises(InputError, match="no rows of numbers"):
        read_table("2024\nsome\nmore\nwords\n", 10)


def test_a_column_with_no_name_is_not_taken_for_the_end_of_a_view(saved):
    log = read_session_log(saved(",start_s,title\n0,0,a\n1,0.5,b\n"))
    assert [session.watched_s for session in log.sessions] == [None, None]


@pytest.mark.parametrize("note", ["bus 12 3 stops", "rain; wind", "cell 4|7"])
def test_notes_do_not_overrule_the_separator_of_a_plain_header(note):
    trace = parse_trace(f"time_s,rate_mbps,note\n0,3,{note}\n1,9,{note}\n")
    assert list(trace.rates_bps) == [3e6, 9e6]


def test_rows_of_several_viewers_are_not_taken_for_one_link():
    with pytest.raises(InputError, match=r"'session_id'.*keep the rows of one"):
        parse_trace("time_s,session_id,mbps\n0,a,2\n1,b,40\n2,a,2\n3,b,40\n")
    one_after_another = "time_s,session_id,mbps\n0,a,2\n1,a,2\n2,b,40\n3,b,40\n"
    with pytest.raises(InputError, match=r"'session_id'.*keep the rows of one"):
        parse_trace(one_after_another)
    assert parse_trace(one_after_another, rows="all").lasting_bps == 21e6


@pytest.mark.parametrize(
    "text",
    [
        "segment,bitrate,size_bytes\n1,8000,1900\n1,16000,4100\n2,8000,2100\n2,16000,3900\n",
        "Bytes;Bitrate (kbps);Chunk\n3900;16;1\n4100;16;0\n1900;8;0\n2100;8;1\n",
    ],
)
def test_a_size_table_may_have_a_row_for_each_size(saved, text):
    title = table_title(saved(text))
    assert (title.bitrates_bps, title.sizes_bytes, title.segment_s) == ([8000, 16000], [[1900, 2100], [4100, 3900]], 2)
    assert describe(str(saved(text)), None)["kind"] == "size-table"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("segment,bitrate,size\n1,8000,16000\n", "name it size_bytes"),
        ("segment,bitrate,bytes\n1,8000,2000\n2,8000,2000\n1,16000,4000\n", "segment 2 has no size at 16000"),
        ("segment,bitrate,bytes\n1,8000,2000\n1,8000,2000\n", "line 3: segment 1 at 8000 has a size already"),
    ],
)
def test_a_doubtful_row_for_each_size_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        table_title(saved(text))


def test_views_that_may_be_milliseconds_are_refused_until_their_unit_is_named(saved):
    text = "video_id,{},timestamp,watch_ratio\n1,4200,1622512800,0.42\n2,7300,1622512807,0.73\n"
    with pytest.raises(InputError, match="'play_duration' does not say its unit"):
        read_session_log(saved(text.format("play_duration")))
    sessions = read_session_log(saved(text.format("play_duration (ms)"))).sessions
    assert [session.watched_s for session in sessions] == pytest.approx([4.2, 7.3])
