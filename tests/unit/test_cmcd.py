"""Writing and reading CMCD, checked against a structured-field parser."""

from urllib.parse import quote

import http_sf
from hypothesis import given
from hypothesis import strategies as st

from dashcore.http import cmcd

DATA = {"br": 3200, "ot": "v", "su": True, "sid": 'a "b", c\\', "bl": 21300, cmcd.AVERAGE: 9_123_456}


def test_keys_go_sorted_to_their_own_headers():
    assert cmcd.to_headers(DATA | {"bs": False}) == {
        "cmcd-object": "br=3200,ot=v",
        "cmcd-request": "bl=21300,su,testbed-avg=9123456",
        "cmcd-session": r'sid="a \"b\", c\\"',
    }


def test_an_independent_parser_reads_what_we_write():
    text = ",".join(cmcd.to_headers(DATA).values())
    theirs = {key: value for key, (value, _) in http_sf.parse(text.encode(), tltype="dictionary").items()}
    assert theirs | {"ot": str(theirs["ot"])} == DATA == cmcd.parse(text)


def test_the_query_argument_is_taken_out_and_others_stay():
    text = 'mtp=1500,sid="x"'
    assert cmcd.take(f"/a?v=1&CMCD={quote(text)}&myCMCD=2", {}) == ("/a?v=1&myCMCD=2", text)
    assert cmcd.take(f"/a?CMCD={quote(quote(text))}", {}) == ("/a", text)


def test_headers_overrule_the_query():
    assert cmcd.take("/a?CMCD=mtp%3D1", {"cmcd-request": "mtp=2"}) == ("/a", "mtp=2,")


def test_one_bad_value_spoils_no_other():
    data = cmcd.parse('mtp=fast,bl=-3,br=12x,d=4000,sid="open')
    assert [cmcd.number(data, key) for key in ("mtp", "bl", "br", "d")] == [None, None, None, 4000]


def test_version_2_goes_to_a_parent_as_an_independent_parser_reads_it():
    data = cmcd.read({"cmcd-request": 'bl=(100;a 8200;v),bs=?0,nor=("a \\"b";r="5-" "c"),su=?1'}, "", "v")
    assert (data["bl"], data["bs"], data["su"]) == (8200, False, True)
    assert cmcd.next_objects(data) == [('a "b', "5-"), ("c", "")]
    theirs = http_sf.parse(cmcd.to_headers(data)["cmcd-request"].encode(), tltype="dictionary")
    assert theirs["nor"][0] == [('a "b', {"r": "5-"}), ("c", {})]


@given(st.text())
def test_nothing_makes_it_raise(text):
    target, told = cmcd.take("/a?CMCD=" + text.replace("&", ""), {})
    assert target == "/a"
    assert all(isinstance(key, str) for key in cmcd.parse(told))
