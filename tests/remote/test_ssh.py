import contextlib
import json
import os
import tomllib

import paramiko
import pytest

from dashcore.errors import InputError, RunError
from testbed.backends.ssh import bootstrap
from testbed.backends.ssh.backend import SshBackend
from testbed.backends.ssh.connecting import SshConnector, _KnownHosts
from testbed.backends.ssh.host_map import HostMap
from testbed.backends.ssh.inventory import read_inventory
from testbed.running.pacing import samples
from testbed.study import scenario_study
from tests.commands import ROOT, cli, scenario, summary, wait_for
from tests.conftest import lacking
from tests.graphs import chain, graph, link, node, written
from tests.pages import DOCS, blocks, follow
from tests.remote.lab import INVENTORY, PYTHON, ROLES, lab

SLOW = 'video = { ladder = ["400kbit"], segment = "4s", duration = "400s" }\n'
LAB_NAMES = {
    "alice@node0.example.org": "origin",
    "alice@node1.example.org": "cache",
    "alice@node2.example.org": "behind",
    "eth1": "up0",
    "eth2": "down0",
    "python3": PYTHON,
}


def on_hosts(test):
    return pytest.mark.mininet(pytest.mark.needs("sshd", "ssh-agent", "nsenter")(test))


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    if os.geteuid():
        lacking("sshd needs root")
    with lab(tmp_path_factory.mktemp("lab")) as made:
        yield made


def for_the_lab(text):
    """Returns a block of the manual with the lab's machines in place of the page's."""
    for theirs, ours in LAB_NAMES.items():
        text = text.replace(f'"{theirs}"', f'"{ours}"')
    assert "example.org" not in text
    return text


@on_hosts
def test_the_manuals_run_over_ssh_agrees_with_mininet_and_leaves_the_hosts_as_they_were(hosts, tmp_path):
    folder = hosts.private / "manual"
    folder.mkdir()
    (folder / "mine.py").write_text("from helper import Basic\n")
    (folder / "helper.py").write_text("from cache_node.prefetch.basic import Basic\n")
    # The page's scenario gets more keys, so that the one run also tries a plug-in, a change of rate and a flood.
    more_keys = """
        cache.prefetch = "mine.py:Basic"
        topology.access = { rate = "10Mbit", changes = [{ at = "4s", rate = "7Mbit" }] }
        clients = [{ start = "0.5s", buffer = "3s" }]
        traffic = [{ start = "0.2s", rate = "20Mbit", duration = "0.2s" }]
    """
    page = []
    for block in blocks(DOCS / "how-to/use-real-hosts.md"):
        text = for_the_lab(block.text)
        if block.file_name == "short.toml":
            text += more_keys
        if block.language == "sh":
            text = hosts.from_control(text)
        page.append(block._replace(text=text))
    before = hosts.state()
    follow(page, folder)
    cli("run", folder / "short.toml", "--speed", 2, "--out", tmp_path)
    ours = summary(folder / "real").iloc[0]
    theirs = summary(tmp_path).iloc[0]
    assert (ours["backend"], ours["segments"], ours["hit_rate"]) == ("ssh", 10, theirs["hit_rate"])
    assert ours["throughput_mbps"] == pytest.approx(theirs["throughput_mbps"], rel=0.25)
    (path,) = folder.glob("real/runs/*/run.json")
    record = json.loads(path.read_text())
    assert [record["hosts"][role]["clock_offset_s"] for role in ROLES] == pytest.approx([1000, 2000, 3000], abs=0.1)
    assert record["fidelity"]["flood_share"]["traffic1"] > 0.9
    assert (hosts.state(), hosts.processes()) == (before, [])


@on_hosts
def test_a_graph_runs_along_the_hosts_own_routes_and_is_refused_without_them(hosts, tmp_path):
    inventory = INVENTORY.replace("[hosts.cache]", '[hosts."Mid Point"]').replace("backhaul = ", "links.transit = ")
    (hosts.private / "graph-hosts.toml").write_text(inventory)
    topology = chain(node("Mid Point"), name="transit", rate="4Mbit")
    path = written(hosts.private, topology=topology, clients=[{"abr": "fixed", "abr_options": {"rung": -1}}])

    def run():
        harness = hosts.testbed("run", path, "--speed", 5, "--out", tmp_path, inventory="graph-hosts.toml")
        return harness.communicate(timeout=100)[1], harness.returncode

    assert "origin: it has no route to 10.2.0.2; add one by way of the link transit" in run()[0]
    hosts.on("origin", "ip route add 10.2.0.0/24 via 10.1.0.2")
    hosts.on("client1", "ip route add 10.1.0.0/24 via 10.2.0.1")
    hosts.on("cache", "echo 0 > /proc/sys/net/ipv4/ip_forward")
    assert "Mid_Point: it lies on a path but does not forward" in run()[0]
    hosts.on("cache", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    said, status = run()
    assert status == 0, said
    assert summary(tmp_path)["throughput_mbps"][0] == pytest.approx(4 * 1448 / 1514, rel=0.15)


@on_hosts
@pytest.mark.parametrize("how", ["killed", "silent"])
def test_hosts_clean_up_by_themselves_when_the_connection_is_cut(hosts, tmp_path, how):
    before = hosts.state()
    harness = hosts.testbed("run", scenario(hosts.private, video=SLOW), "--out", tmp_path)
    wait_for(lambda: any("players.process" in words for words in hosts.processes()))
    assert hosts.state() != before
    try:
        if how == "killed":
            harness.kill()
        else:
            hosts.on("control", "ip link set cache down; ip link set origin down")
        wait_for(lambda: (hosts.state(), hosts.processes()) == (before, []))
        said = harness.communicate(timeout=60)[1]
        assert how == "killed" or (harness.returncode == 1 and "connection was lost" in said)
    finally:
        harness.kill()
        hosts.on("control", "ip link set cache up; ip link set origin up")


@on_hosts
def test_a_wrong_host_key_is_refused_and_an_unknown_one_unless_told(hosts, tmp_path):
    def said(*options):
        harness = hosts.testbed("run", scenario(hosts.private), "--out", tmp_path / "out", *options)
        words = harness.communicate(timeout=60)[1]
        assert (harness.returncode, (tmp_path / "out").exists(), "Traceback" in words) == (1, False, False)
        return words

    try:
        hosts.know({"cache": "origin"})
        assert "--trust-new-hosts" in said()
        assert "is not the known one" in said("--trust-new-hosts")
        assert ROLES["origin"] in (hosts.home / ".ssh" / "known_hosts").read_text()
    finally:
        hosts.know({role: role for role in ROLES})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"down0"', '"eth0; reboot"', "not an interface's name"),
        ('"10.1.0.1"', '"$(id)"', "hosts.origin.backhaul.address"),
        ('"behind"', '"-oProxyCommand=x"', "is not a host"),
        ("[hosts.client1]", "[hosts.client]", r"no \[hosts.client1\]"),
        ('"down0"', '"up0"', "named twice"),
        ('lan = { address = "10.2.0.1"', 'group = { address = "10.2.0.1"', "hosts.cache needs lan"),
        ("python =", "format = 2\npython =", "reads format 1"),
    ],
)
def test_a_bad_inventory_is_refused_before_any_connection(tmp_path, old, new, words):
    (tmp_path / "hosts.toml").write_text('ssh_config = "hosts.config"\n' + INVENTORY.replace(old, new))
    (tmp_path / "hosts.config").touch()
    with pytest.raises(InputError, match=words):
        SshBackend(tmp_path / "hosts.toml", False).check_run(samples(scenario_study("single-10s", {}))[0], 1)


def test_a_parent_listens_toward_each_child_and_a_router_needs_no_login(tmp_path):
    nodes = [node("origin", "origin"), node("r"), *(node(name, "cache") for name in ("top", "a", "b"))]
    links = [link("origin", "r"), link("r", "top"), link("top", "a"), link("top", "b")]
    path = written(tmp_path, topology=graph(nodes, links), clients=[{"count": 2}])
    ports = {"origin": ["links.r"], "top": ["links.r", "links.a", "links.b"], "a": ["links.top", "lan"]}
    ports |= {"b": ["links.top", "lan"], "client1": ["lan"], "client2": ["lan"]}
    lines = []
    for number, (host, keys) in enumerate(ports.items(), 1):
        lines += [f"[hosts.{host}]", f"ssh = '{host}'"]
        lines += [f"{key} = {{ address = '10.0.{number}.{at}' }}" for at, key in enumerate(keys, 1)]
    (tmp_path / "hosts.toml").write_text("\n".join(lines))
    host_map = HostMap(read_inventory(tmp_path / "hosts.toml"), samples(scenario_study(str(path), {}))[0])
    settings = {spec.name: spec.settings for spec in host_map.processes()}
    assert settings["top"]["addresses"] == ["10.0.2.2", "10.0.2.3"]
    origins = [settings[name]["cache"]["origin"] for name in ("top", "a", "b")]
    assert origins == [f"http://10.0.{each}:8080" for each in ("1.1", "2.2", "2.3")]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("[node]:2222 {other}\nx,[node]:2222 {key}", None),
        ("{hashed} {key}", None),
        ("[n*]:2222 {other}", "not the known one"),
        ("*,![node]:2222 {key}", "--trust-new-hosts"),
        ("[node]:2222 {key}\n@revoked * {key}", "revoked"),
    ],
)
def test_known_hosts_is_read_as_openssh_reads_it(tmp_path, lines, words):
    key, other = paramiko.ECDSAKey.generate(), paramiko.ECDSAKey.generate()
    written = {name: f"{each.get_name()} {each.get_base64()}" for name, each in {"key": key, "other": other}.items()}
    (tmp_path / "known").write_text(lines.format(hashed=paramiko.HostKeys.hash_host("[node]:2222"), **written))
    with pytest.raises(RunError, match=words) if words else contextlib.nullcontext():
        _KnownHosts([tmp_path / "known"], "[node]:2222", False).missing_host_key(None, "node", key)


def test_a_targets_own_port_holds_in_a_proxy_command(tmp_path):
    (tmp_path / "config").write_text(
        "CanonicalizeHostname yes\nHost node # lab\n Port 1 # old\n ProxyCommand relay %r %h %p\n"
    )
    connector = SshConnector(str(tmp_path / "config"), False)
    assert connector._settings("alice@node:2222")["proxycommand"] == "relay alice node 2222"


def test_fabrics_configuration_leads_through_its_bastion(tmp_path):
    lines = ["UserKnownHostsFile /dev/null", "StrictHostKeyChecking no", "ServerAliveInterval 120"]
    lines += ["Host bastion.example.org", "User alice_1", "Hostname %h", "IdentityFile /keys/bastion"]
    lines += ["Host * !bastion.example.org", "ProxyJump alice_1@bastion.example.org:22"]
    (tmp_path / "config").write_text("\n".join(lines))
    connector = SshConnector(str(tmp_path / "config"), True)
    node = connector._settings("ubuntu@[2001:db8::1]")
    bastion = connector._settings(node["proxyjump"])
    assert (node["hostname"], node["user"], "identityfile" in node) == ("2001:db8::1", "ubuntu", False)
    assert (bastion["hostname"], bastion["identityfile"]) == ("bastion.example.org", ["/keys/bastion"])
    assert "proxyjump" not in bastion
    _KnownHosts(node["files"], "2001:db8::1", True).missing_host_key(None, "", paramiko.ECDSAKey.generate())


def test_hosts_get_the_versions_that_the_project_needs():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(bootstrap.LIBRARIES) <= {each.partition(";")[0] for each in needed}
