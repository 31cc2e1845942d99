"""Three hosts with a real sshd each, in namespaces of their own, and a fourth from which they are driven.

Nothing touches this machine's network. Each host has its own clock, and sees none of the scenario's files.
"""

import contextlib
import shlex
import subprocess
import sys
from pathlib import Path

from dashcore.net import programs
from tests.commands import TESTBED, command_of, descendants, wait_for

ROLES = {"origin": "10.9.0.2", "cache": "10.9.0.3", "client1": "10.9.0.4"}
PYTHON = sys.executable
INVENTORY = f"""
python = "{PYTHON}"
folder = "/run/odd 'name' $(x)"

[hosts.origin]
ssh = "origin"
backhaul = {{ address = "10.1.0.1" }}

[hosts.cache]
ssh = "cache"
backhaul = {{ address = "10.1.0.2", interface = "up0" }}
lan = {{ address = "10.2.0.1", interface = "down0" }}

[hosts.client1]
ssh = "behind"
lan = {{ address = "10.2.0.2/24", interface = "up0" }}
"""
SSHD = """
HostKey {folder}/{role}
AuthorizedKeysFile {folder}/user.pub
StrictModes no
PidFile none
KbdInteractiveAuthentication no
PasswordAuthentication no
SetEnv HOME=/run TMPDIR=/run PYTHONDONTWRITEBYTECODE=1
"""
HOST = """
mount -t tmpfs run /run; mkdir -m 755 /run/sshd; mount -t tmpfs hidden "$1/private"
echo 'root:*:1::::::' > /run/shadow; mount --bind /run/shadow /etc/shadow
ip link set lo up
exec "$2" -D -e -f "$3"
"""


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


class Lab:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.private = stack, folder, folder / "private"
        self.private.mkdir()
        self.pids = {"control": self._start("sleep", "1d")}
        self.on(
            "control",
            "ip link set lo up; ip link add name net up type bridge; ip address add 10.9.0.1/24 dev net",
        )
        for name in "user", *ROLES:
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
        for at, (role, address) in enumerate(ROLES.items(), 1):
            (folder / f"{role}.conf").write_text(SSHD.format(folder=folder, role=role))
            words = "sh", "-ec", HOST, "sh", folder, programs.require("sshd"), folder / f"{role}.conf"
            self.pids[role] = self._start("--time", "--monotonic", 1000 * at, *words)
            self.on(
                "control", f"ip link add name {role} master net up type veth peer name ssh0 netns {self.pids[role]}"
            )
            self.on(role, f"ip address add {address}/24 dev ssh0; ip link set ssh0 up")
        for upper, lower, net in ("origin", "cache", 1), ("cache", "client1", 2):
            self.on(upper, f"ip link add name down0 type veth peer name up0 netns {self.pids[lower]}")
            for role, name, end in (upper, "down0", 1), (lower, "up0", 2):
                self.on(role, f"ip address add 10.{net}.0.{end}/24 dev {name}; ip link set {name} up")
        self.on("cache", "tc qdisc add dev up0 root handle 5: htb default 7")
        self.on(
            "cache",
            "tc class add dev up0 parent 5: classid 5:7 htb rate 77mbit",
        )
        self.on("cache", "tc qdisc add dev up0 parent 5:7 handle 6: tbf rate 33mbit burst 9k limit 50k")
        self.home = self.private / "home"
        (self.home / ".ssh").mkdir(parents=True)
        blocks = [f"Host {role}\n  HostName {address}\n" for role, address in ROLES.items()]
        (self.home / ".ssh" / "lab").write_text("".join(blocks))
        (self.home / ".ssh" / "config").write_text(
            "Include lab\nUser root\nHost behind\n  HostName 10.9.0.4\n  ProxyJump cache\n"
        )
        self.know({role: role for role in ROLES})
        (self.private / "hosts.toml").write_text(INVENTORY)
        self.agent = self.private / "agent"
        agent = stack.enter_context(subprocess.Popen(["ssh-agent", "-D", "-a", self.agent], stdout=subprocess.DEVNULL))
        stack.callback(agent.kill)
        wait_for(self.agent.exists)
        run("ssh-add", folder / "user", env=self.environment)
        for role in ROLES:
            wait_for(lambda role=role: ":0016 " in Path(f"/proc/{self.pids[role]}/net/tcp").read_text())

    @property
    def environment(self):
        return {
            "HOME": str(self.home),
            "SSH_AUTH_SOCK": str(self.agent),
            "PATH": programs.search_path(),
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def know(self, keys):
        lines = [f"{ROLES[role]} {(self.folder / f'{owner}.pub').read_text()}" for role, owner in keys.items()]
        (self.home / ".ssh" / "known_hosts").write_text(
            "# a comment\n@cert-authority * ssh-ed25519 AAAA\n" + "".join(lines)
        )

    def _start(self, *words):
        command = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child", *map(str, words)]
        process = self.stack.enter_context(subprocess.Popen(command, env={"PATH": programs.search_path()}))
        self.stack.callback(process.kill)
        return wait_for(lambda: descendants(process.pid))[0]

    def enter(self, host):
        return ["nsenter", "--net", "--target", str(self.pids[host])]

    def on(self, host, script):
        return run(*self.enter(host), "sh", "-ec", script, env={"PATH": programs.search_path()})

    def testbed(self, *arguments, inventory="hosts.toml"):
        options = "--backend", "ssh", "--inventory", self.private / inventory
        command = [*self.enter("control"), *TESTBED, *map(str, (*arguments, *options))]
        return subprocess.Popen(
            command, env=self.environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def from_control(self, script):
        """Returns a shell command that runs a script on the driving host, with the lab's SSH configuration and key."""
        login = [f"{name}={self.environment[name]}" for name in ("HOME", "SSH_AUTH_SOCK")]
        return shlex.join([*self.enter("control"), "env", *login, "bash", "-ec", script])

    def processes(self):
        found = (command_of(pid) for role in ROLES for pid in descendants(self.pids[role]))
        return [words for words in found if words and not words.startswith("sshd")]

    def state(self):
        """The hosts' interfaces, qdiscs and temporary folders."""
        script = "ip -br link | cut -d' ' -f1; tc qdisc show | sed 's/direct_packets_stat [0-9]*//'"
        script += "; tc class show dev up0 2>&1 || true"
        return {
            role: (self.on(role, script), list(Path(f"/proc/{self.pids[role]}/root/run").glob("testbed-*")))
            for role in ROLES
        }


@contextlib.contextmanager
def lab(folder):
    with contextlib.ExitStack() as stack:
        yield Lab(stack, folder)
