"""What a run's folder keeps of its links: their rates over time, their traffic, and the traces that they drew."""

from itertools import takewhile

import pytest

from testbed.analysis.link_history import RunLinks
from testbed.analysis.nodes_and_links import viewer_traces
from testbed.analysis.released import read_with_graph
from testbed.folder.link_rates import RATES, read_rates, write_rates
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.harness.staged_stalls import fall, fixed, flood, outage, simulate_into, staged
from topologies.links import LinkModel
from topologies.rates import Trace


def links_of(run):
    return RunLinks(run, read_with_graph(run))


def test_changes_outages_and_traffic_are_kept(tmp_path):
    document = staged(access=fall("3Mbit") | outage("2s", "15s"), traffic=[flood("1Mbit", "4s")])
    access, lan, backhaul = links_of(simulate_into(tmp_path, document)).way_to_origin(1)
    assert access.steps == [(0, 10e6), (10, 3e6), (15, 0), (17, 3e6)]
    assert access.outages == [(15, 17)]
    assert access.mean_bps(14, 18) == 1.5e6
    assert (lan.steps, lan.is_unrecorded) == ([], False)
    assert (backhaul.steps, backhaul.delay_s) == ([(0, 10e6)], 0.01)
    assert backhaul.traffic == [("udp", 10, 14, pytest.approx(1e6))]


def test_a_run_of_steady_links_has_no_file_of_rates(tmp_path):
    assert not (simulate_into(tmp_path, staged(video={"duration": "4s"})) / RATES).exists()


def test_drawn_traces_and_chains_outlive_their_files(tmp_path):
    files = [tmp_path / "bus/ride.csv", tmp_path / "tram/ride.csv", tmp_path / "tram/walk.csv"]
    for number, file in enumerate(files, 3):
        file.parent.mkdir(exist_ok=True)
        file.write_text("time_s,rate_mbps\n" + "".join(f"{2 * n},{number + n % 4}\n" for n in range(9)))
    document = staged(clients=[fixed(0, count=12)], video={"duration": "16s"})
    document["topology"] = {"access": {"traces": list(map(str, files))}, "backhaul": {"markov": {"max": "30Mbit"}}}
    (point,) = expand(document, tmp_path, {})
    models = {link.name: link.model for link in deploy(Run(point, 1)).topology.links if link.access}
    run = simulate_into(tmp_path, document)
    for file in files:
        file.unlink()

    record = read_with_graph(run)
    links = links_of(run)
    assert len(links.by_name["backhaul"].steps) > 1
    for name, model in models.items():
        steps = list(takewhile(lambda step: step[0] < record.duration_s - 1, model.steps()))
        assert [links.by_name[name].rate_bps(time_s + 0.01) for time_s, _ in steps] == [rate for _, rate in steps]
    drawn = viewer_traces(record, 12)
    assert [each["trace_offset_s"] for each in drawn] == [model.rate.offset_s for model in models.values()]
    names = {3e6: "bus/ride.csv", 4e6: "tram/ride.csv", 5e6: "walk.csv"}
    assert [each["trace"] for each in drawn] == [names[model.rate.rates_bps[0]] for model in models.values()]


def test_a_fine_trace_is_averaged_but_an_outage_keeps_its_times(tmp_path):
    trace = Trace("test", ends_s=[0.001, 0.002], rates_bps=[0, 12e6])
    write_rates(tmp_path, {"link": LinkModel(trace, outages=[(4.1, 5.2)])}, until_s=10)
    steps = read_rates(tmp_path)["link"]
    assert len(steps) <= 41
    assert steps[steps.index((4.1, 0)) + 1][0] == 5.2
    assert [rate for _, rate in steps if rate] == pytest.approx([6e6] * (len(steps) - 1), rel=0.02)
