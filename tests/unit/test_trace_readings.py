"""Traces as people and tools write them. Unless a case says otherwise, it is 3, 9, 6 and 2 Mbit/s for 1 s each."""

import json
import re
from datetime import datetime, timedelta
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashcore.errors import InputError
from dashcore.tables.table import Table
from testbed.inspection.files import describe
from topologies.traces import parse_trace, read_trace

MBPS = [3, 9, 6, 2]
KBPS = [1000 * each for each in MBPS]
SECONDS = [0, 1, 2, 3]


def table(header, *columns, mark=","):
    return header + "\n" * bool(header) + "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def assert_known(trace):
    assert (list(trace.ends_s), list(trace.rates_bps)) == (
        pytest.approx([1, 2, 3, 4]),
        pytest.approx([3e6, 9e6, 6e6, 2e6]),
    )


def interval(at, mbps, **more):
    return {"start": at, "end": at + 1, "seconds": 1, "bits_per_second": mbps * 1e6, **more}


def iperf_line(stream, at, rate, end=None, rest=""):
    return f"[{stream:>3}]   {at:.2f}-{end or at + 1:.2f}   sec  1.00 MBytes  {rate}/sec    0   91.9 KBytes {rest}\n"


IPERF = "".join(iperf_line(5, at, f"{mbps:.2f} Mbits") for at, mbps in enumerate(MBPS))
SPELLINGS = {
    "kilobytes": table("time_s,rate_KBps", SECONDS, [375, 1125, 750, 250]),
    "bytes in words": table("Seconds;Throughput [bytes per second]", SECONDS, [125 * k for k in KBPS], mark=";"),
    "kibibytes": table("t/s,KiB/s", SECONDS, [k * 125 / 1024 for k in KBPS]),
    "glued": table("timeMs,downlinkbps", [0, 1000, 2000, 3000], [1000 * k for k in KBPS]),
    "unit first": table("kbps_down,ms_elapsed", KBPS, [0, 1000, 2000, 3000]),
    "unix ms": table("timestamp,rate_mbps", [1_600_000_000_000 + 1000 * s for s in SECONDS], MBPS),
    "unix ns": table("ts,rate_mbps", [(1_600_000_000 + s) * 10**9 for s in SECONDS], MBPS),
    "up and down": table("time_s,UL Mbit/s,DL Mbit/s", SECONDS, [1] * 4, MBPS),
    "rx and tx": table("time_s,tx_kbps,rx_kbps,loss_rate", SECONDS, [1] * 4, KBPS, [0] * 4),
    "rtt first": table("rtt_ms,response_time_ms,elapsed_s,rate_mbps", [10, 20, 30, 40], [1, 2, 3, 4], SECONDS, MBPS),
    "unit column": table("time_s,rate,unit", SECONDS, [3000, 9, 750, 2], ["kbit/s", "Mbit/s", "kB/s", "Mbps"]),
    "units in cells": table("time_s rate", SECONDS, ["3000 kbit/s", "9Mbps", "6 Mbit/s", "2 Mbps"], mark=" "),
    "units row": table("Date,Time,Download\n,,kbit/s", ["31/01/2024"] * 4, [f"09:00:0{s}" for s in SECONDS], KBPS),
    "settings above": table("Device=phone\ntime;rate\n[s];[Mbps]", SECONDS, MBPS, mark=";"),
    "index": table(",time_s,rate_mbps", range(4), SECONDS, MBPS),
    "two clocks": table("timestamp,elapsed_ms,mbps", [1.6e9 + s for s in SECONDS], [0, 1000, 2000, 3000], MBPS),
    "start and end": table("end_s,start_s,mbps", [1, 2, 3, 4], SECONDS, MBPS),
    "brackets": table("Time (ms) Rate (kbps)", [0, 1000, 2000, 3000], KBPS, mark=" "),
    "header with commas": table("time_ms,rate_kbps", [0, 1000, 2000, 3000], KBPS, mark=" "),
    "comment header": table("# by bus\n# t[s]\tbw[Mbps]", SECONDS, MBPS, mark="\t"),
    "midnight": table("time,mbps", ["11:59:58 PM", "11:59:59 PM", "12:00:00 AM", "12:00:01 AM"], MBPS),
    "month's end": table(
        "when mbps",
        ["1/31/2024 23:59:58", "1/31/2024 23:59:59", "2/1/2024 00:00:00", "2/1/2024 00:00:01"],
        MBPS,
        mark=" ",
    ),
    "summer time": table(
        "time,mbps",
        [f"2024-03-31T{t}" for t in ("01:59:58+01:00", "01:59:59+01:00", "03:00:00+02:00", "01:00:01Z")],
        MBPS,
    ),
    "compact dates": table("time,mbps", [20240131090058, 20240131090059, 20240131090100, 20240131090101], MBPS),
    "g-nettrack": table(
        "Timestamp,Speed,NetworkMode,SNR,UL_bitrate,DL_bitrate",
        [f"2020.02.03_10.00.0{s}" for s in SECONDS],
        [50] * 4,
        ["LTE", "5G", "5G", "LTE"],
        ["-", 3, "-", 4],
        [7] * 4,
        KBPS,
    ),
    "nyu-mets": table("", [3, 9000, 6, 2], ["Mbits/sec", "Kbits/sec", "Mbits/sec", "Mbits/sec"]),
    "iperf json": json.dumps(
        {"intervals": [{"sum": interval(0, 99, omitted=True)}, *({"sum": interval(*e)} for e in enumerate(MBPS))]}
    ),
    "iperf both ways": json.dumps(
        {"intervals": [{"sum": interval(a, 1), "sum_bidir_reverse": interval(a, m)} for a, m in enumerate(MBPS)]}
    ),
    "iperf json stream": "".join(
        json.dumps({"event": "interval", "data": {"sum": interval(*e)}}) + "\n" for e in enumerate(MBPS)
    ),
    "iperf text": "[ ID] Interval  Transfer  Bitrate\n" + IPERF + iperf_line(5, 0, "5.00 Mbits", 4, "receiver"),
    "iperf 2": IPERF + iperf_line(5, 0, "5.00 Mbits", 4.1),
    "iperf streams": "".join(
        iperf_line(name, at, f"{k / share} Kbits")
        for at, k in enumerate(KBPS)
        for name, share in [(5, 2), (7, 2), ("SUM", 1)]
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_it_reads_what_the_file_says(name, tmp_path):
    assert_known(parse_trace(SPELLINGS[name]))
    (tmp_path / "file").write_text(SPELLINGS[name], "utf-8-sig", newline="\r\n")
    described = describe(str(tmp_path / "file"), None)
    assert (described["kind"], described["mean_mbps"], described["duration_s"]) == ("trace", pytest.approx(5), 4)


UNSAID = {
    "two links": (table("time_s,wifi_mbps,lte_mbps", SECONDS, MBPS, [1] * 4), "'wifi_mbps' and 'lte_mbps'"),
    "six columns": (
        table("time,lat,lon,speed,throughput,rtt", SECONDS, *[[9] * 4] * 3, KBPS, [40] * 4),
        "'throughput' has no clear unit",
    ),
    "only the uplink": (table("time_s,upload_mbps", SECONDS, MBPS), "uplink"),
    "bits or bytes": (table("time_s,rate_kb_s", SECONDS, KBPS), "bits or bytes"),
    "clock's unit": (table("time,mbps", [0, 1000, 2000, 3000], MBPS), "'time' does not say its unit"),
    "clocks differ": (table("time_s,clock_s,mbps", SECONDS, [0, 9, 18, 27], MBPS), "could each be the time"),
    "minutes or hours": (table("time,mbps", ["00:58", "00:59", "01:00", "01:01"], MBPS), "hours or minutes"),
    "no times": (table("rate_mbps", MBPS), "no column is named as a time"),
    "bare rates": (table("", KBPS), "if they are rates"),
    "bare with units": (table("", [f"{each} Mbit/s" for each in MBPS]), "no times"),
    "bare ms and kbit": (table("", [0, 1000, 2000, 3000, 4000], [1, *KBPS], mark=" "), "does not say its units"),
    "bare ms": (table("", [0, 1000, 2000, 3000, 4000], [1, *MBPS], mark=" "), "does not say its units"),
    "bare six": (table("", range(5), *[[9] * 5] * 4, [1, *MBPS]), "match no published format"),
}


@pytest.mark.parametrize("name", UNSAID)
def test_a_refusal_names_its_cause_and_its_way_out_works(name):
    text, cause = UNSAID[name]
    with pytest.raises(InputError, match=cause) as refusal:
        parse_trace(text)
    key, value = re.search(r'trace_(units|column) = "(.*?)"', str(refusal.value)).groups()
    assert_known(parse_trace(text, **{key: value}))


@pytest.mark.parametrize(
    ("text", "units", "cause"),
    [
        (table("time_s,rate_mbps", SECONDS, MBPS), "s,kbit", "is in Mbit/s, not kbit/s"),
        (table("time_s,rate_mbps", SECONDS, MBPS), "s,kb", "no clear unit"),
        (table("time_s,mbps", [1.6e12 + 1000 * s for s in SECONDS], MBPS), None, "Unix times in ms"),
        (table("time_s,bytes", SECONDS, KBPS), None, "amounts of data"),
        (table("time_s,rate (100 kbps)", SECONDS, MBPS), None, "no clear unit"),
        (table("time_jiffies,mbps", SECONDS, MBPS), None, "does not say its unit"),
        (table("timestamp,mbps", ["1.6E+12"] * 4, MBPS), None, "spreadsheet rounded"),
        (table("time_s,mbps", [0, 1], ["1,5", "2,5"]), None, "no header|has 3"),
        (table("", [1000, 2000, 3000]), None, "only 12000 bit/s"),
        (table("", SECONDS, [900, 700, 800, 600], mark=" "), None, "does not say its units"),
        (table("time_s;kbps", SECONDS, [734, "1.034", 980, 12], mark=";"), None, "decimal or thousands"),
        (table("time,mbps", [f"09:00:0{s}" for s in SECONDS], ["", 1, 2, 3]), None, "line 2"),
        (table("", ["about 0", 1, 2, 3], MBPS, mark="\t"), None, "line 1"),
        (table("", ["NaN", 1, 2], ["Mbits/sec"] * 3), None, "line 1"),
        (table("time_s,ul_mbps,dl_kbps", SECONDS, MBPS, ['"3 000"'] * 4), None, "'3 000', which is not a plain"),
        (table("time,mbps", [45000 + s / 86400 for s in SECONDS], MBPS), None, "--units days"),
        (IPERF + IPERF, None, "several iperf tests"),
        ("[ ID] Interval Transfer Bitrate Total Datagrams\n" + IPERF, None, "sender's log"),
        ('{"start": {}, "intervals": [], "error": "the server is busy"}', None, "the server is busy"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_would_be_a_wrong_number_is_refused(text, units, cause):
    with pytest.raises(InputError, match=cause):
        parse_trace(text, units)


def test_a_bare_column_of_units_is_followed():
    trace = parse_trace("0 800 kbit/s\n1 800 kbit/s\n2 1.6 Mbit/s\n")
    assert (list(trace.rates_bps), trace.reading.rate_unit) == ([8e5, 1.6e6], "kbit/s, Mbit/s, as each row says")


def test_downloads_in_pairs_of_rows_are_oboes():
    trace = parse_trace("20.0 1500.25\n820.0 1500.25\n1020.0 500.25\n2020.0 500.25\n")
    assert (trace.format, list(trace.ends_s), list(trace.rates_bps)) == (
        "oboe",
        [0.8, 1, 2],
        [1500250, 1000250, 500250],
    )


def test_a_phones_log_is_weighted_by_time():
    times = [f"2020.02.03_10.00.0{s}" for s in (0, 0, 1, 4, 5)]
    trace = parse_trace(table("Timestamp,NetworkMode,DL_bitrate", times, ["5G"] * 5, [1000, 1000, 4000, "-", 1000]))
    assert (trace.duration_s, trace.lasting_bps) == (6, 3e6)
    assert trace.reading[:4] == ("Timestamp", "date and time", "DL_bitrate", "kbit/s")


@pytest.mark.parametrize(
    ("name", "mbps", "duration_s"),
    [
        ("oboe/trace_0.txt", 2.63, 176),
        ("oboe/trace_2.txt", 1.22, 185),
        ("oboe/trace_8.txt", 0.46, 198),
        ("ucc/4G_A_2018.01.27_13.58.29.csv", 5.7, 953),
        ("ucc/B_2019.12.16_11.49.59.csv", 7.8, 394),
        ("nyu_mets/Long_Island_Rail_Road.csv", 4.29, 1447),
        ("nyu_mets/bus62_2.csv", 2.58, 1452),
    ],
)
def test_published_data_sets(data, name, mbps, duration_s):
    trace = read_trace(data / "traces" / name)
    assert (trace.lasting_bps / 1e6, trace.duration_s) == (pytest.approx(mbps, 0.01), pytest.approx(duration_s, abs=1))


@pytest.mark.parametrize("row", ["{},1\n", "{}00\n"])
def test_a_trace_past_the_limit_is_refused_from_its_ends(monkeypatch, row):
    read = []
    number = Table.number
    monkeypatch.setattr(Table, "number", lambda self, cell: read.append(1) or number(self, cell))
    with pytest.raises(InputError, match="7 days"):
        parse_trace("time_s,mbps\n" * ("," in row) + "".join(row.format(10 * n) for n in range(1_000_000)))
    assert len(read) < 100_000


START = datetime(2023, 12, 31, 23, 59, 50)
TIME_UNITS = {1: ["s", "sec", "seconds"], 1e-3: ["ms", "msec", "milliseconds"], 1e-6: ["us", "µs"], 60: ["min"]}
RATE_UNITS = {
    1: ["bps", "bit/s", "bits per second"],
    8: ["Bps", "B/s", "bytes/sec"],
    1e3: ["kbps", "Kbps", "kb/s", "Kbits/sec", "kbit"],
    8e3: ["kBps", "KB/s", "kbytes per s"],
    8192: ["KiB/s"],
    1e6: ["Mbps", "mbps", "Mb/s", "Mbit/s", "megabits/s"],
    8e6: ["MBps", "MB/s", "MByte/s"],
    1e9: ["Gbps"],
}
DATES = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"]
DATES += ["%Y.%m.%d_%H.%M.%S", "%d %b %Y %H:%M:%S", "%Y%m%d%H%M%S"]


def written(random, starts_s, durations_s, rates_bps):
    """The trace in one of its many spellings. A rate's unit may be left out, which must end in a refusal."""
    pick = random.choice

    def column(names, units, values):
        size = pick(list(units))
        return pick(names), pick(units[size]), [f"{each / size:.15g}" for each in values]

    clock = pick(["relative", "duration", "unix", "date"])
    if clock == "unix":
        scale = pick([1, 1000, 10**6])
        time = pick(["timestamp", "time", "epoch"]), "", [str((1_650_000_000 + each) * scale) for each in starts_s]
    elif clock == "date":
        form = pick(DATES)
        time = pick(["timestamp", "date time"]), "", [(START + timedelta(seconds=s)).strftime(form) for s in starts_s]
    else:
        names = ["duration"] if clock == "duration" else ["time", "t", "elapsed", "elapsed time", "timestamp"]
        time = column(names, TIME_UNITS, durations_s if clock == "duration" else starts_s)
    rate = column(["rate", "throughput", "download", "dl bitrate", "bandwidth", "rx", "down"], RATE_UNITS, rates_bps)
    said = random.random() < 0.9
    noise = [random.randint(1, 99) for _ in starts_s]
    others = [
        column(["upload", "ul rate", "tx"], RATE_UNITS, noise),
        column(["rtt", "round trip time", "latency"], TIME_UNITS, sorted(noise)),
        ("speed", "km/h", noise),
        ("place", "", ["home"] * len(noise)),
        ("sample", "", range(len(noise))),
    ]
    columns = [time, rate if said else (rate[0], "", rate[2]), *random.sample(others, random.randint(0, 4))]
    random.shuffle(columns)
    mark, form = pick([",", ";", "\t", ", ", "|"]), pick(["{}_{}", "{} ({})", "{} [{}]", "{} in {}", "{1}_{0}", "row"])
    case, joint = pick([str.lower, str.upper, str.title]), pick([" ", "_", "-"])
    names = [case(name).replace(" ", joint) for name, _, _ in columns]
    if form == "row":
        header = mark.join(names) + "\n" + mark.join(unit for _, unit, _ in columns)
    else:
        header = mark.join(
            form.format(name, each[1]) if each[1] else name for name, each in zip(names, columns, strict=True)
        )
    return pick(["", "My commute\n", "# version 2\n\n"]) + table(
        header, *(each[2] for each in columns), mark=mark
    ), said


STEPS = st.lists(st.tuples(st.integers(1, 9), st.integers(1, 50_000)), min_size=2, max_size=8)


@settings(max_examples=400)
@given(STEPS, st.integers(0, 2**32))
def test_any_spelling_gives_the_trace_back_or_is_refused(steps, seed):
    durations_s = [duration_s for duration_s, _ in steps[:-1]] + [steps[-2][0]]
    ends_s, rates_bps = [sum(durations_s[: at + 1]) for at in range(len(steps))], [1000 * kbps for _, kbps in steps]
    text, said = written(Random(seed), [0, *ends_s[:-1]], durations_s, rates_bps)
    if not said:
        with pytest.raises(InputError):
            parse_trace(text)
        return
    trace = parse_trace(text)
    assert (list(trace.ends_s), list(trace.rates_bps)) == (pytest.approx(ends_s), pytest.approx(rates_bps))
