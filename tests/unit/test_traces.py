import json
from dataclasses import replace
from itertools import islice, pairwise

import pytest

from dashcore.errors import InputError
from topologies.rates import Markov, neighbour_matrix, stationary, with_outages
from topologies.traces import parse_trace, read_trace

STEPS = [(0, 1.5e6), (2, 0), (3, 3e6), (4, 1.5e6)]
CSV = "time_s,rate_mbps\n0,1.5\n2,0\n3,3\n"
SABRE = json.dumps(
    [{"duration_ms": ms, "bandwidth_kbps": kbps} for ms, kbps in [(2000, 1500), (1000, 0), (1000, 3000)]]
)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (CSV, "csv"),
        ("My commute\n\nTime (ms);Bandwidth (kbps)\n0;1500,0\n\n2000;0\n3000;3000\n", "csv"),
        ("rate_mbps\tduration_s\n1,5\t2\n0\t1\n3\t1\n", "csv"),
        ("place,time_s,rate_mbps\nhome,0,1.5\ntunnel,2,0\nwork,3,3\n", "csv"),
        ("My commute\n10 9.9\n12 1.5\n13 0\n14 3\n", "pensieve"),
        (SABRE, "sabre"),
        (SABRE.upper(), "sabre"),
        ("10 9.9\n12 1.5\n13 0\n14 3\n", "pensieve"),
        (
            "1285743175 1 59.8 -10.7 375000 2000\n1285743177 2 59.8 10.7 0 1000\n1285743178 3 59 10 375000 1000",
            "hsdpa-log",
        ),
        (
            "1450274031248 1 51.0 3.7 375000 2000\n1450274033248 2 51 3 0 1000\n1450274034248 3 51 3 375000 1000",
            "4g-log",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_keeps_outages_and_loops(tmp_path, text, name, encoding):
    (tmp_path / "trace").write_text(text, encoding, newline="\r\n")
    trace = read_trace(tmp_path / "trace")
    assert (trace.format, trace.duration_s, trace.lasting_bps) == (name, 4, 1.5e6)
    assert list(islice(trace.steps(), 4)) == STEPS


def test_mahimahi():
    assert parse_trace("1\n").lasting_bps == 12e6
    trace = parse_trace("\n".join(map(str, [*range(1, 101), 300])))
    assert list(islice(trace.steps(), 3)) == [(0, 12e6), (0.1, 0), (0.2, 120_000)]


def test_an_offset_starts_within_the_trace():
    assert list(islice(replace(parse_trace(CSV), offset_s=6.5).steps(), 3)) == [(0, 0), (0.5, 3e6), (1.5, 1.5e6)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("time,bandwidth\n0,1\n1,2", "'bandwidth' has no clear unit"),
        ("0 1\n2 1\n1 1", "line 3: time goes backwards"),
        ("0 1\n1 -1", "line 2"),
        ("0 1\n1 nan", "line 2"),
        ("0 nan\n1 1\n2 1", "line 1"),
        ("time_s,rate_mbps\n0,#DIV/0!\n1,2\n2,2", "line 2"),
        ("time_s,rate_mbps\n0,\n1,\n2,", "empty cell"),
        ("rate_mbps\n1\n2\n3", "no column is named as a time"),
        ("Time in ms, rate in kbps, by bus\n0 100\n10 200", "does not match"),
        ("0 0\n1 0", "never carries"),
        ("0 5000000\n1 4000000", "does not say its units"),
        ("time_s;rate_kbps\n0;1,500\n1;2,250", "thousands"),
        ("5\n3\n", "Mahimahi"),
        ("0.0\n5.0\n", "one column"),
        ("time_s rate_mbps\n0 1\n9999999 1", "7 days"),
        ('[{"duration_ms": 5}]', "bandwidth_kbps of entry 1 is missing"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_trace(text)


def test_public_traces_are_told_apart(data):
    formats = {"hsdpa_raw": "hsdpa-log", "belgium4g_raw": "4g-log", "hsdpa_sabre": "sabre", "belgium4g_sabre": "sabre"}
    formats |= {"hsdpa_cooked": "pensieve", "fcc_cooked": "pensieve", "mahimahi": "mahimahi"}
    formats |= {"oboe": "oboe", "ucc": "g-nettrack", "nyu_mets": "nyu-mets"}
    for folder, name in formats.items():
        assert {read_trace(path).format for path in (data / "traces" / folder).iterdir()} == {name}


def test_outages_overlay_a_timetable():
    steps = with_outages(iter([(0, 5), (4, 7), (20, 9)]), [(10, 11), (2, 5), (4, 6)])
    assert list(steps) == [(0, 5), (2, 0), (6, 7), (10, 0), (11, 7), (20, 9)]


def test_a_markov_chain_follows_its_seed_and_its_matrix():
    matrix = neighbour_matrix(3, 0.9)
    assert stationary(matrix) == pytest.approx([0.25, 0.5, 0.25])
    chain = Markov([1, 2, 3], matrix, 0.1, stationary(matrix), seed=1)
    steps = list(islice(chain.steps(), 20_000))
    assert steps[:50] == list(islice(chain.steps(), 50)) != list(islice(replace(chain, seed=2).steps(), 50))
    assert {abs(a[1] - b[1]) for a, b in pairwise(steps)} == {1}
    assert steps[-1][0] / len(steps) == pytest.approx(1.0, rel=0.03)
