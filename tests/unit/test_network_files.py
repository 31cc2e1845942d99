"""What the attributes of a GraphML or GML file mean, in each spelling and in either format."""

from xml.sax.saxutils import escape, quoteattr

import pytest

from dashcore.errors import InputError
from dashcore.units import parse_rate
from testbed.inspection.files import describe
from tests.graphs import Simulated, node
from topologies.networks import read_network
from topologies.networks.labels import rate_in


def as_graphml(edges, graph):
    def data(attributes):
        return "".join(f"<data key={quoteattr(name)}>{escape(str(each))}</data>" for name, each in attributes.items())

    names = {name for attributes in (graph, *edges) for name in attributes}
    lines = ['<?xml version="1.0" encoding="utf-8"?>', '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    lines += [f"<key id={quoteattr(name)} attr.name={quoteattr(name)}/>" for name in sorted(names)]
    lines += ["<graph>", data(graph), *(f'<node id="{at}"/>' for at in range(len(edges) + 1))]
    lines += [f'<edge source="{at}" target="{at + 1}">{data(each)}</edge>' for at, each in enumerate(edges)]
    return "\n".join([*lines, "</graph></graphml>"])


def as_gml(edges, graph):
    def pairs(attributes):
        return " ".join(f"{name} {quoteattr(v) if isinstance(v, str) else v}" for name, v in attributes.items())

    lines = ["graph [", pairs(graph), *(f"node [ id {at} ]" for at in range(len(edges) + 1))]
    lines += [f"edge [ source {at} target {at + 1} {pairs(each)} ]" for at, each in enumerate(edges)]
    return "\n".join([*lines, "]"])


@pytest.fixture
def from_text(tmp_path):
    def read(text, units=None, encoding="utf-8"):
        (tmp_path / "net").write_bytes(text.encode(encoding))
        return read_network(tmp_path / "net", units)

    return read


@pytest.fixture(params=[as_graphml, as_gml])
def chain(request, from_text):
    """Reads a chain of links that have these attributes."""
    return lambda *edges, units=None, graph=None: from_text(request.param(edges, graph or {}), units)


@pytest.mark.parametrize(
    ("attributes", "rate"),
    [
        *(({f"bandwidth_{unit}": 10}, "80Mbit") for unit in ("MBps", "MB_s", "MBs", "MB", "mbytes_per_sec", "MByteps")),
        *(({f"bandwidth_{unit}": 10}, "10Mbit") for unit in ("Mbps", "mbps", "MBPS", "Mbit_s", "MBit", "in_Mb_s")),
        *(({"bw": f"10 {unit}"}, "80Mbit") for unit in ("MBps", "MB/s", "MBytes/sec", "megabytes per second")),
        *(({"bw": 10, name: "MB/s"}, "80Mbit") for name in ("bw_unit", "bandwidthUnits", "unit", "Units")),
        ({"capacityKBps": 10}, "80kbit"),
        ({"rate_Bps": 1000}, "8kbit"),
        ({"rate_KiBps": 1000}, "8.192Mbit"),
        ({"speed_Tbps": 0.1}, "100Gbit"),
        ({"LinkSpeed": "10", "LinkSpeedUnits": "MBps"}, "80Mbit"),
        ({"LinkSpeed": "10", "LinkSpeedUnits": "Mbps"}, "10Mbit"),
        ({"LinkSpeed": "2", "LinkSpeedUnits": "M", "LinkLabel": "2 Mbit/s", "LinkNote": " it/s"}, "2Mbit"),
        ({"LinkSpeedRaw": 2.5e9, "LinkLabel": "OC-48", "LinkType": "OC-48"}, "2.5Gbit"),
        ({"LinkSpeedRaw": 2.5e9, "LinkSpeed": "2.5", "LinkSpeedUnits": "G"}, "2.5Gbit"),
        ({"bandwidth": "2,5 Gbps"}, "2.5Gbit"),
        ({"rate_bps": "1,000,000"}, "1Mbit"),
        ({"capacity": "STM-4"}, "622.08Mbit"),
        ({"rate": "1Gbit", "capacity_mbps": 1000}, "1Gbit"),
    ],
)
def test_a_rate_is_read_in_bits_or_bytes_wherever_its_unit_stands(chain, attributes, rate):
    network = chain(attributes)
    assert (network.links[0].keys, network.notes) == ({"rate": rate}, [])


@pytest.mark.parametrize(("name", "rate"), [("rate (MB/s)", "80Mbit"), ("Bandwidth [Mbit/s]", "10Mbit")])
def test_a_unit_may_stand_in_brackets(from_text, name, rate):
    assert from_text(as_graphml([{name: 10}], {})).links[0].keys == {"rate": rate}


def test_units_may_be_those_of_the_graph_or_the_user_and_the_files_own_go_first(chain):
    link = {"capacity": 10, "delay": 2, "buffer": 30000}
    right = {"rate": "80Mbit", "delay": "2ms", "queue": "30kB"}
    units = {"capacity_unit": "MBps", "delay_unit": "ms", "buffer_unit": "bytes"}
    assert chain(link, units="ms,MB/s,bytes").links[0].keys == right
    network = chain(link, graph=units, units="s,kbit,packets")
    assert (network.links[0].keys, network.notes) == (right, [])


@pytest.mark.parametrize(
    ("attributes", "units", "keys"),
    [
        (
            {"bw": 10, "delay": "5ms", "jitter": "1ms", "loss": 0.5, "max_queue_size": 5000},  # Mininet
            "Mbit",
            {"rate": "10Mbit", "delay": "5ms", "jitter": "1ms", "loss": "0.5%", "queue": "5000 packets"},
        ),
        (
            {"latency": "10 ms", "jitter": "500 us", "packet_loss": 0.01},  # Shadow
            None,
            {"delay": "10ms", "jitter": "0.5ms", "loss": "1%"},
        ),
        ({"latency": 50.0, "jitter": 0.0, "packetloss": 0.05}, "ms", {"delay": "50ms", "jitter": "0s", "loss": "5%"}),
        (
            {"DataRate": "5Mbps", "Delay": "2000000ns", "QueueSize": "100p"},
            None,
            {"rate": "5Mbit", "delay": "2ms", "queue": "100 packets"},
        ),
        (
            {"loss_pct": 0.5, "jitter_ms": 2, "queue_pkts": 50},
            None,
            {"loss": "0.5%", "jitter": "2ms", "queue": "50 packets"},
        ),
        ({"loss_probability": 0.005, "buffer_kB": 64}, None, {"loss": "0.5%", "queue": "64kB"}),
        ({"PacketLoss": "0,5 %", "queue_size": 100}, None, {"loss": "0.5%", "queue": "100 packets"}),
        ({"loss": 2}, None, {"loss": "2%"}),
        ({"loss": 0.02}, "fraction", {"loss": "2%"}),
        ({"loss": 0.02}, "%", {"loss": "0.02%"}),
        ({"rtt_ms": 30}, None, {"delay": "15ms"}),
        ({"delay_s": 4e-7}, None, {"delay": "0.0004ms"}),
        ({"length_m": 200000}, None, {"delay": "1ms"}),
    ],
)
def test_delay_jitter_loss_and_queue_are_read_as_other_programs_spell_them(chain, attributes, units, keys):
    network = chain(attributes, units=units)
    assert network.links[0].keys == keys
    assert not [note for note in network.notes if "not used" in note]


def test_one_large_loss_shows_that_all_are_percentages(chain):
    network = chain({"loss": 0.1}, {"loss": 3})
    assert [link.keys["loss"] for link in network.links] == ["0.1%", "3%"]
    assert "loss is read as a percentage" in network.notes[0]


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"loss": 0.02}, 'loss of 0.02 has no unit.*"%" or "fraction"'),
        ({"queue_size": 64000}, 'queue_size of 64000 has no unit.*"packets" or "bytes"'),
        ({"rateBps": 1000}, "rateBps of 1000 has no unit"),
        ({"rate_mbps": "1,000"}, "1,000 is ambiguous"),
        ({"rate_mbps": 10, "rate_unit": "MBps"}, "different units"),
        ({"rate": 10, "rate_unit": "furlongs"}, "'furlongs', which is no unit of rate"),
        ({"delay_ms": -1}, "'-1' is not a delay"),
        ({"loss": "1%", "loss_ratio": 0.02}, "two values for its loss, 1% and 2%"),
    ],
)
def test_a_value_in_doubt_is_refused(chain, attributes, words):
    with pytest.raises(InputError, match=words):
        chain(attributes)


RATES_MBPS = {
    9953.28: ["OC-192", "OC-192c", "oc192", "STM-64", "OC-192/STM-64", "OC-192 (Future)", "STM64 POS"],
    155.52: ["OC3", "OC 3", "IPLC STM-1", "STS-3c"],
    4976.64: ["2 x OC-48", "2xSTM-16", "OC-48 x2"],
    1.544: ["T1", "T-1", "DS1"],
    44.736: ["T3", "DS-3", "DS3 ATM"],
    2.048: ["E1"],
    34.368: ["E3"],
    45: ["45 Mbps DS-3", "DS-3 (45Mbps)", "45Mb/s", "45M"],
    100: ["FE", "Fast Ethernet", "100BASE-TX", "12.5 MB/s"],
    1000: ["GigE", "GE", "1GbE", "Gigabit Ethernet", "1G Ethernet", "1 Gbit/s over SDH"],
    2500: ["2.5G", "2,5 Gbit/s", "2.5 Gbps (OC-48)"],
    10_000: ["10GE", "10 GigE", "10-Gigabit Ethernet", "10GBASE-LR", "10 Gbps IPv6", "10Gb"],
    20_000: ["2x10 Gbps", "2 \u00d7 10GE", "2*10G", "10 Gbps x 2", "20 Gbps (2x10GE)"],
    0.064: ["64k", "64 kbps"],
}
NO_RATES = [
    *("Green Link", "Fiber", "DWDM", "Ethernet", "5G", "10 km", "10GB", "Route 66", "1,000 Mbps", "0 Mbps"),
    *("<10 Gbps", "< 2.5 Gbps", ">=1G", "≥ 10GE", "10G+", "up to 1 Gbps", "over 10 Gbps", "1 Gbps or more"),
    *("1-20Gbps", "1 \u2013 10 Gbps", "155M-622M", "34/45 Mbps", "OC-3/12", "OC-3 to OC-12", "T1 or E1", "10G and 10G"),
    *("n x 10G", "Nx10GE", "2x>2.5G", "Fractional T3", "Dual 10GE", "10 Gbps and above"),
]


@pytest.mark.parametrize(("mbps", "labels"), RATES_MBPS.items())
def test_a_label_gives_the_rate_that_it_names(mbps, labels):
    assert {label: rate_in(label) for label in labels} == dict.fromkeys(labels, pytest.approx(mbps * 1e6))


def test_a_range_a_bound_or_a_colour_is_no_rate():
    assert {label: rate_in(label) for label in NO_RATES} == dict.fromkeys(NO_RATES)


@pytest.mark.parametrize(
    ("attributes", "rate"),
    [
        ({"LinkType": "OC-12"}, "622.08Mbit"),
        ({"LinkLabel": "Backbone", "LinkNote": "10GE"}, "10Gbit"),
        ({"LinkLabel": "2 x OC-12", "LinkType": "OC-12", "LinkNote": "2 x "}, "1.24416Gbit"),
        ({"LinkLabel": "< OC-12", "LinkType": "OC-12"}, None),
        ({"LinkLabel": "E1", "LinkSpeedRaw": 0.0}, "2.048Mbit"),
        ({"label": "100 Mbps"}, "100Mbit"),
        ({"label": "e1"}, None),
    ],
)
def test_the_fullest_label_decides(chain, attributes, rate):
    assert chain(attributes).links[0].keys.get("rate") == rate


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ({"weight": 3}, "weight"),
        ({"distance": 0.45}, "distance"),
        ({"queue": "RED"}, "queue"),
        ({"bandwidth_in": "5Mbit"}, "bandwidth_in"),
        ({"LinkSpeedRaw": 1e7, "LinkSpeed": "10", "LinkSpeedUnits": "MBps"}, "LinkSpeed"),
        ({"bandwidth": "1-10 Gbps"}, "bandwidth"),
        ({"delay": "5ms", "rtt": "30ms"}, "rtt"),
        ({"LinkSpeedRaw": 1e10, "capacity": 8}, "capacity"),
        ({"LinkSpeedRaw": 1e10, "LinkLabel": "10G x 2"}, "LinkLabel"),
        ({"LinkSpeedRaw": 1e10, "LinkStatus": "Planned"}, "LinkStatus"),
    ],
)
def test_what_is_not_used_is_named_unless_it_only_draws_the_link(chain, attributes, name):
    (note,) = chain(attributes | {"id": "e0", "key": 0, "color": "red"}).notes
    assert note == f"net: {name} is not used for 1 link, where it is '{attributes[name]}'."


def test_inspect_and_a_run_have_the_zoos_labels_and_name_the_one_that_is_no_rate(tmp_path):
    edges = [
        {"LinkType": "OC-192", "LinkLabel": "OC-192c"},
        {"LinkType": "DS-3", "LinkLabel": "45 Mbps DS-3"},
        {"LinkLabel": "Green Link"},
    ]
    path = tmp_path / "zoo.txt"
    path.write_text(as_gml(edges, {}))
    described = describe(str(path), None)
    assert [link.get("rate") for link in described["links"]] == ["9.95328Gbit", "45Mbit", None]
    run = Simulated({"kind": "graph", "file": str(path), "nodes": [node("0", "origin")]})
    assert [link[3] for link in run.record.graph["links"][:3]] == pytest.approx([9953.28e6, 45e6, 1e9])
    for notes in described["notes"], run.record.notes:
        assert "zoo.txt: LinkLabel is not used for 1 link, where it is 'Green Link'." in notes


SAME_LABEL = """Creator "by hand"
# The graph [ follows.
graph [
  node [ id 0 label "Z&#252;rich [AT&T] #1" graphics [ x 1 ] host_bandwidth_down "1 Gbit" ]
  node [ id 1 label "None" ]
  node [ id 2 label "None" ]
  node [ id 3 label "Malmö" ]
  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 graphics [ Line [ point [ x 1 ] point [ x 2 ] ] ] ]
  edge [ source 1 target 2 LinkSpeedRaw 155000000.0 ]
  edge [ source 1 target 2 LinkSpeedRaw 622000000.0 ]
  edge [ source 2 target 3 LinkSpeedRaw 3.4E+7 ]
]
"""
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_gml_may_repeat_labels_and_links_however_windows_saves_it(from_text, encoding):
    network = from_text(SAME_LABEL.replace("\n", "\r\n"), encoding=encoding)
    assert list(network.nodes) == ["Zürich [AT&T] #1", "1", "2", "Malmö"]
    assert [parse_rate(link.keys["rate"]) for link in network.links] == [155e6, 622e6, 34e6]
    parallel, of_nodes = network.notes
    assert "several links between 1 and 2" in parallel
    assert "not used: host_bandwidth_down" in of_nodes


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("declared", ["utf-8", "UTF-16"])
def test_graphml_is_read_however_windows_saves_it(from_text, encoding, declared):
    text = as_graphml([{"bandwidth_MBps": 10, "delay": "5 µs"}], {}).replace("utf-8", declared).replace("\n", "\r\n")
    assert from_text(text, encoding=encoding).links[0].keys == {"rate": "80Mbit", "delay": "0.005ms"}


def test_graphml_loses_no_default_nested_graph_drawn_label_or_edge_with_a_repeated_id(from_text):
    network = from_text("""<graphml xmlns:y="http://www.yworks.com/xml/graphml">
        <key id="l" for="all" attr.name="loss"><default>1%</default></key>
        <key id="b" for="edge" attr.name="bw" unit="MB/s"/>
        <key id="y" for="edge" yfiles.type="edgegraphics"/>
        <graph>
          <node id="a"/>
          <node id="b"><graph><node id="c"/><edge source="c" target="b">
            <data key="y"><y:PolyLineEdge><y:EdgeLabel>10GE</y:EdgeLabel></y:PolyLineEdge></data>
          </edge></graph></node>
          <edge id="e" source="a" target="b"><data key="b">10</data></edge>
          <edge id="e" source="a" target="b"><data key="b">1</data></edge>
        </graph></graphml>""")
    assert {link.ends: link.keys for link in network.links} == {
        ("a", "b"): {"rate": "80Mbit", "loss": "1%"},
        ("b", "c"): {"rate": "10Gbit", "loss": "1%"},
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("graph [\n node [ id 0 ]", "cut short"),
        ("graph [\n node [ id 0 ]\n node [ id 0 ] ]", "line 3: two nodes have the id 0"),
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 7 ] ]", "line 3: the edge leads to 7"),
        ('graph [\n node [ label "a" ] ]', "line 2: this node or edge has no id"),
        ("graph [\n node [ id 0 label New York ] ]", "line 2: York has no value"),
        ("graph [" + " a [" * 5000, "nested more than"),
        ("<graphml><graph/><graph/></graphml>", "it has 2 <graph> elements"),
        ("<graphml><graph><edge source='a'/></graph></graphml>", "one <edge> has no target"),
        ("<graphml><graph>", "not GraphML that can be read"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_file_is_refused_with_its_fault(from_text, text, words):
    with pytest.raises(InputError, match=words):
        from_text(text)
