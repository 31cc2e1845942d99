"""What the columns beside a trace's time and rate mean: other viewers, other units, a delay, or nothing at all."""

import json
import re
import shlex

import pytest
from click.testing import CliRunner

from dashcore.errors import InputError
from testbed.cli.inspecting import inspect
from testbed.inspection.files import describe
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.scenario.readings import readings
from tests.unit.saving import each_saving
from topologies.traces import parse_trace, read_trace

PUFFER = (
    "time (ns GMT),session_id,index,expt_id,channel,video_ts,format,size,ssim_index,cwnd,in_flight,min_rtt,rtt,"
    "delivery_rate\n"
) + "".join(
    f"{1700000000000000000 + 2002000000 * n},aaa=,0,7,one,{n},1280x720-22,400000,0.98,120,0,21000,30000,250000\n"
    f"{1700000000700000000 + 2002000000 * n},b/b+=,0,7,two,{n},1920x1080-22,900000,0.99,400,0,11000,15000,5000000\n"
    for n in range(4)
)
FCC = "unit_id,dtime,target,address,fetch_time,bytes_total,bytes_sec,objects\n" + "".join(
    f"{unit},2016-06-01 02:00:{10 + 5 * n},site{n % 2},10.0.0.{n % 2},{900000 + n},9000,{rate},3\n"
    for unit, rate in [(7, 250000), (386, 5000000)]
    for n in range(4)
)


def point(folder, access, **document):
    return expand({"name": "x", "topology": {"access": access}, **document}, folder, {})[0]


def access_models(point):
    return [link.model for link in deploy(Run(point, 1)).topology.links if link.access]


def two_recordings(name, ids, order, count=4):
    """Returns a table in which the first id has 2 Mbit/s, and the second 40."""
    one, other = ids
    later_s = {"same times": 0, "taking turns": 0.5, "each from zero": 0, "one after another": count}[order]
    rows = [(n, one, 2) for n in range(count)] + [(n + later_s, other, 40) for n in range(count)]
    if order != "each from zero":
        rows.sort(key=lambda row: row[0])
    return f"time_s,{name},rate_mbps\n" + "".join("{},{},{}\n".format(*row) for row in rows)


@pytest.mark.parametrize(("text", "column", "other"), [(PUFFER, "session_id", "b/b+="), (FCC, "unit_id", "386")])
def test_published_tables_of_many_are_refused_with_ways_out_that_work(tmp_path, text, column, other):
    for path in each_saving(tmp_path, text):
        with pytest.raises(InputError, match=f"'{column}' shows that it holds several recordings") as refusal:
            describe(str(path), None)
        option = re.search(r"(--rows .*) for inspect", str(refusal.value))[1]
        shown = CliRunner().invoke(inspect, [str(path), "--units", "B/s", "--json", *shlex.split(option)])
        assert json.loads(shown.output)["mean_mbps"] == 2
        assert describe(str(path), None, "B/s", rows=f"{column}={other}")["mean_mbps"] == 40

    access = {"trace": path.name, "trace_units": "B/s"}
    with pytest.raises(InputError, match=column) as refusal:
        point(tmp_path, access)
    access["trace_rows"] = re.search(r'trace_rows = "(.*?)"', str(refusal.value))[1]
    clients = [{}, {"access": {"trace_rows": f"{column}={other}"}}]
    models = access_models(point(tmp_path, access, clients=clients))
    assert [model.rate.lasting_bps for model in models] == pytest.approx([2e6, 40e6])


def assert_kept_apart(name, ids, order):
    text = two_recordings(name, ids, order)
    with pytest.raises(InputError, match=f"'{name}' shows that it holds several"):
        parse_trace(text)
    assert [parse_trace(text, rows=f"{name}={each}").lasting_bps for each in ids] == [2e6, 40e6]


@pytest.mark.parametrize("order", ["same times", "taking turns", "each from zero", "one after another"])
@pytest.mark.parametrize("ids", [("1", "2"), ("anna b", "9EF3"), ("00:11:22:33:44:55", "fe80::12:34")])
def test_several_recordings_are_refused_in_any_order_and_with_any_ids(order, ids):
    assert_kept_apart("device", ids, order)


def test_several_recordings_are_refused_however_their_ids_are_named():
    names = "user,User ID,clientId,client_ip,DEVICE_NAME,host,hostname,flow,flow_id,interface,ifname,unit_id"
    for name in [*names.split(","), "home", "viewer", "IMSI", "trace_id", "subscriber", "session", "Session #", "uid"]:
        assert_kept_apart(name, "12", "one after another")


@pytest.mark.parametrize(
    ("name", "order"),
    [("node", "taking turns"), ("id", "taking turns"), ("who", "same times"), ("x", "each from zero")],
)
def test_a_column_of_any_name_shows_recordings_that_run_side_by_side(name, order):
    with pytest.raises(InputError, match=f"'{name}' shows that it holds several"):
        parse_trace(two_recordings(name, "ab", order))


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("time_s,who,mbps\n0,a,2\n2,a,2\n4,a,2\n1,b,40\n3,b,40\n", "who"),
        ("0 a 2\n0.5 b 40\n1 a 2\n1.5 b 40\n2 a 2\n", "2"),
    ],
)
def test_recordings_are_found_by_falling_times_and_with_no_header(text, key):
    with pytest.raises(InputError, match=f"--rows {key}=a"):
        parse_trace(text)
    assert [parse_trace(text, rows=f"{key}={each}").lasting_bps for each in "ab"] == [2e6, 40e6]


def test_the_unit_of_a_delay_is_not_the_clocks():
    assert parse_trace("time,rate_mbps,rtt_ms\n0,3,40\n1,9,50\n").duration_s == 2


def test_a_second_recording_is_found_far_down_the_file():
    text = two_recordings("user", "ab", "one after another", count=300)
    with pytest.raises(InputError, match="'user' shows"):
        parse_trace(text)
    assert parse_trace(text, rows="user=b").lasting_bps == 40e6


def test_rows_may_be_chosen_by_two_columns():
    rows = [
        f"{n},{host},{card},{2 if (host, card) == ('a', 'eth0') else 40}\n"
        for n in range(3)
        for host in "ab"
        for card in ("eth0", "wlan0")
    ]
    text = "time_s,host,interface,mbps\n" + "".join(rows)
    with pytest.raises(InputError, match='"host=a and interface=eth0"'):
        parse_trace(text, rows="host=a")
    assert parse_trace(text, rows="host=a and interface=eth0").lasting_bps == 2e6


@pytest.mark.parametrize(
    ("text", "rows", "cause"),
    [
        (two_recordings("user", "ab", "same times"), "user=c", "no row has 'c' as its 'user', which has 'a', 'b'"),
        (two_recordings("user", "ab", "same times"), "usr=a", "user"),
        (two_recordings("user", "ab", "same times"), "a", "like session_id=7"),
        ("time_s,user,mbps\n0,a,2\n1,,2\n2,b,40\n3,,40\n", "user=a", "line 3 has nothing"),
        ("time_s,user,mbps\n0,a,2\n0,b,4\n1,a,2\n1,b,4\n2,b,x\n", "user=b", "line 6"),
        ('[{"duration_ms": 1, "bandwidth_kbps": 1}]', "user=a", "no table"),
    ],
)
def test_a_bad_choice_of_rows_is_refused(text, rows, cause):
    with pytest.raises(InputError, match=cause):
        parse_trace(text, rows=rows)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        *((name, "1 2 1 2") for name in ("CellID", "cell_id", "video_id", "segment", "NetworkMode", "client_buffer")),
        ("node", "7 7 8 8"),
        ("id", "1 2 3 4"),
        ("flow_id", "1 2 3 4"),
        ("user", "a a - a"),
        ("user", "0.5 0.7 0.5 0.7"),
        ("session_id,host", "s,cdn1 s,cdn1 s,cdn2 s,cdn2"),
        ("unit", "Mbit/s Mbps Mbit/s Mbps"),
        ("country", "GB GB IE IE"),
        ("plan", "10GB 10GB 10GB 10GB"),
        ("bssid", "00:11:22:33:44:55 00:11:22:33:44:55 00:11:22:33:44:66 00:11:22:33:44:66"),
    ],
)
def test_what_changes_along_one_recording_decides_nothing(names, cells):
    rows = [f"{n},{rate},{cell}\n" for n, (rate, cell) in enumerate(zip([3, 9, 6, 2], cells.split(), strict=True))]
    assert list(parse_trace(f"time_s,rate_mbps,{names}\n" + "".join(rows)).rates_bps) == [3e6, 9e6, 6e6, 2e6]


@pytest.mark.parametrize("rows_with_letters", [1, 5, 95])
@pytest.mark.parametrize("row", ["{time},LTE,{rate},-,{cell}", "{cell},{time},LTE,{rate},-"])
def test_a_hexadecimal_column_neither_refuses_a_file_nor_loses_rows(tmp_path, row, rows_with_letters):
    text = row.format(time="Timestamp", rate="DL_bitrate", cell="CELLHEX").replace("LTE", "NetworkMode")
    text = text.replace("-", "PINGAVG") + "\n"
    for n in range(240):
        cell = "A81B" if n < rows_with_letters else "1234"
        text += row.format(time=f"2020.01.16_07.{n // 60:02}.{n % 60:02}", rate=1000 + n, cell=cell) + "\n"
    for path in each_saving(tmp_path, text):
        trace = read_trace(path)
        assert (trace.duration_s, trace.lasting_bps) == (240, pytest.approx(1_119_500))


@pytest.mark.parametrize(
    ("name", "cell", "unit"), [("interval_ms", 5, "ms"), ("bytes", 5000, "ms"), ("bytes", 5, "µs")]
)
def test_a_traces_times_are_not_taken_for_seconds_against_another_column(name, cell, unit):
    text = f"time,{name},rate_mbps\n" + "".join(f"{5 * n},{cell},8\n" for n in range(4))
    with pytest.raises(InputError, match=f"'{name}' shows that it counts {unit}.*--units {unit}"):
        parse_trace(text)
    assert parse_trace(text, unit).duration_s == pytest.approx({"ms": 20e-3, "µs": 20e-6}[unit])


def test_a_traces_times_are_seconds_where_the_bytes_agree():
    assert parse_trace("time,bytes,rate_mbps\n0,5000000,8\n5,5000000,8\n").duration_s == 10


def sabre(folder, name, *latencies_ms):
    periods = [{"duration_ms": 1000, "bandwidth_kbps": 2000, "latency_ms": each} for each in latencies_ms]
    (folder / name).write_text(json.dumps(periods))


@pytest.mark.parametrize(
    ("access", "delay_s", "note"),
    [
        ({"trace": "100.json"}, 0.05, "50ms each way. The link has that"),
        ({"traces": ["100.json", "also.json"]}, 0.05, "The link has that"),
        ({"trace": "100.json", "delay": "7ms"}, 0.007, "left out, as the link states its own"),
        ({"trace": "100.json", "delay": "0ms"}, 0, "left out, as the link states its own"),
        ({"traces": ["100.json", "20.json"]}, 0, "do not all give the same"),
        ({"trace": "varies.json"}, 0, "Left out: 'latency_ms'"),
    ],
)
def test_sabres_latency_is_a_round_trip_or_is_said_to_be_left_out(tmp_path, access, delay_s, note):
    for name, *latencies_ms in [("100", 100, 100), ("also", 100), ("20", 20), ("varies", 20, 100)]:
        sabre(tmp_path, f"{name}.json", *latencies_ms)
    planned = point(tmp_path, access)
    assert [model.delay_s for model in access_models(planned)] == [delay_s]
    assert [note in reading["note"] for reading in readings([planned.scenario])] in ([True], [True, True])


def test_a_traces_delay_goes_with_the_trace_and_makes_another_run(tmp_path):
    sabre(tmp_path, "100.json", 100)
    sabre(tmp_path, "20.json", 20)
    accesses = [{"loss": "1%"}, {"rate": "1Mbit"}, {"trace": "20.json"}, {"delay": "1ms"}]
    planned = point(tmp_path, {"trace": "100.json"}, clients=[{"access": access} for access in accesses])
    assert [model.delay_s for model in access_models(planned)] == [0.05, 0, 0.01, 0.001]
    stated_as_zero = point(tmp_path, {"trace": "100.json", "delay": "0ms"})
    assert point(tmp_path, {"trace": "100.json"}).fingerprint != stated_as_zero.fingerprint


@pytest.mark.parametrize(
    ("name", "cells", "delay_s"),
    [
        ("rtt_ms", (40, 40), 0.02),
        ("Ping (s)", (0.04, "-"), 0.02),
        ("one_way_delay_ms", (40, 40), 0.04),
        ("rtt_ms", (40, 41), None),
        ("rtt_ms", (40, "timeout"), None),
        *(
            (name, (4, 4), None)
            for name in ("rtt", "latency_ms", "rttvar_ms", "jitter_ms", "PINGLOSS", "loss", "ul_mbps")
        ),
    ],
)
def test_a_tables_delay_is_taken_or_its_column_is_said_to_be_left_out(tmp_path, name, cells, delay_s):
    for path in each_saving(tmp_path, "time_s,dl_mbps,{}\n0,3,{}\n1,9,{}\n".format(name, *cells)):
        described = describe(str(path), None)
        assert (described["mean_mbps"], described.get("delay_s")) == (6, delay_s)
        assert repr(name) in described["note"]
        assert ("Left out" in described["note"]) == (delay_s is None)


def test_sabres_columns_mean_the_same_in_a_table():
    assert parse_trace("duration_ms,bandwidth_kbps,latency_ms\n1000,5,100\n900,7,100\n").delay.each_way_s == 0.05


def test_what_else_iperf_measured_is_said_to_be_left_out():
    interval = {
        "sum": {"seconds": 1, "bits_per_second": 1e6, "jitter_ms": 1, "lost_percent": 2},
        "streams": [{"rtt": 9}],
    }
    assert "'jitter_ms', 'lost_percent', 'rtt'" in parse_trace(json.dumps({"intervals": [interval]})).reading.note
