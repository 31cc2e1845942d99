"""What acts for the harness on a host, for one run (`python -m testbed.backends.ssh.agent`).

It reads orders and writes reports, each a line of JSON. When its input ends, or stays silent because the connection
has dropped, it ends its nodes, puts back the qdiscs and removes its files.
"""

import base64
import contextlib
import json
import os
import pickle
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from typing import Any

from dashcore.errors import InputError, RunError
from dashcore.net import programs
from dashcore.plugins.finding import explain
from testbed.backends.cores import CpuMeter
from testbed.backends.real import shaping
from testbed.backends.real.process import LocalProcess, last_output
from testbed.backends.remote import packing
from testbed.backends.ssh import interfaces
from testbed.backends.versions import platform_versions

SILENCE_S = 10
_PARTING_S = 3.0
_ENDINGS = (signal.SIGALRM, signal.SIGHUP, signal.SIGTERM, signal.SIGINT)
_FILE_PIECE_BYTES = 2**20


def _report(kind: str, **fields: Any) -> None:
    print(json.dumps({"kind": kind, **fields}), flush=True)


class _Agent:
    def __init__(self, folder: Path, links: contextlib.ExitStack) -> None:
        self._folder, self._links = folder, links
        self._nodes: dict[str, LocalProcess] = {}
        self._inputs = selectors.DefaultSelector()
        self._token = ""
        self._cpu = CpuMeter()

    def serve(self) -> None:
        self._inputs.register(0, selectors.EVENT_READ)
        _report("hello")
        pieces: list[bytes] = []
        signal.alarm(SILENCE_S)
        while True:
            for key, _ in self._inputs.select():
                data = os.read(key.fd, 2**16)
                if key.data:
                    self._relay(key.data, data)
                    continue
                if not data:
                    return
                signal.alarm(SILENCE_S)
                pieces.append(data)
                if b"\n" in data:
                    *lines, rest = b"".join(pieces).split(b"\n")
                    pieces = [rest]
                    for order in map(json.loads, filter(None, lines)):
                        getattr(self, f"on_{order.pop('kind')}")(**order)

    def _relay(self, name: str, data: bytes) -> None:
        if data:
            _report("said", name=name, text=data.decode(errors="replace"))
            return
        node, errors = self._nodes.pop(name), self._folder / f"{name}.log"
        self._inputs.unregister(node)
        _report("ended", name=name, status=node.wait(), text=last_output(errors) if errors.stat().st_size else "")

    def on_clock(self) -> None:
        _report("answer", now_s=time.monotonic())

    def on_survey(self, addresses: list[Any], routes: list[Any], needs: list[str]) -> None:
        """Changes nothing. It answers with what tells this network stack from any other."""
        for address, interface in addresses:
            interfaces.check_address(address, interface)
        for route in routes:
            interfaces.check_route(*route)
        for program in needs:
            programs.require(program)
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        _report("answer", stack=f"{boot} {Path('/proc/self/ns/net').readlink()}")

    def on_prepare(self, token: str, packed: str, host: str, links: list[Any], speed: float) -> None:
        """`links` are pairs of a link's name and its interface."""
        self._token = token
        signal.alarm(0)
        deployment = packing.unpack(base64.b64decode(packed), self._folder / "files")
        for role in deployment.roles:
            if role.host == host:
                role.prepare(self._folder / host)
        models = {link.name: link.model for link in deployment.topology.links}
        top = "parent 8:1" if any(models[name].impaired for name, _ in links) else "root"
        shaper = shaping.Shaper(speed, deployment.typical_segment_bytes, top)
        varying = []
        for name, port in links:
            seed = Random(f"{deployment.seed} {name}").getrandbits(62)
            is_lower_end = deployment.topology.by_name[name].lower == host
            ports = self._links.enter_context(interfaces.shaped(port, models[name], shaper, seed, is_lower_end))
            if deployment.varies(name):
                varying.append(shaping.Varying(ports, models[name], deployment.floods_s(name)))
        (self._folder / "links").write_bytes(pickle.dumps((shaper, varying)))
        signal.alarm(SILENCE_S)
        control = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
        _report("answer", congestion_control=control, **platform_versions())

    def on_launch(self, name: str, module: str) -> None:
        self._nodes[name] = LocalProcess([sys.executable, "-P", "-m", module], self._folder, name)
        self._inputs.register(self._nodes[name], selectors.EVENT_READ, name)

    def on_tell(self, name: str, line: str) -> None:
        self._cpu = CpuMeter()  # The last line that a node is told is the epoch.
        if name in self._nodes:
            self._nodes[name].tell(line.replace(self._token, json.dumps(str(self._folder))[1:-1]))

    def on_dismiss(self, name: str) -> None:
        if name in self._nodes:
            self._nodes[name].dismiss()

    def on_finish(self) -> None:
        shares = self._cpu.shares()
        self.end_nodes()
        for path in [*self._folder.glob("*.jsonl"), *self._folder.glob("*.log")]:
            with path.open("rb") as file:
                while piece := file.read(_FILE_PIECE_BYTES):
                    signal.alarm(SILENCE_S)
                    _report(
                        "file", name=path.name, start=file.tell() - len(piece), data=base64.b64encode(piece).decode()
                    )
        self._links.close()
        _report("answer", **shares)

    def end_nodes(self) -> None:
        for node in self._nodes.values():
            node.dismiss()
        end = time.monotonic() + _PARTING_S
        while self._nodes:
            _, node = self._nodes.popitem()
            self._inputs.unregister(node)
            try:
                node.popen.wait(max(end - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                os.killpg(node.popen.pid, signal.SIGKILL)
                node.wait()


def main() -> None:
    for number in _ENDINGS:
        signal.signal(number, lambda number, frame: sys.exit("the agent was stopped, or heard nothing for too long"))
    try:
        with tempfile.TemporaryDirectory(prefix="testbed-") as folder, contextlib.ExitStack() as links:
            Path(folder).chmod(0o755)
            agent = _Agent(Path(folder), links)
            try:
                agent.serve()
            finally:
                for number in _ENDINGS:
                    signal.signal(number, signal.SIG_IGN)
                agent.end_nodes()
    except Exception as error:
        sys.exit(str(error) if isinstance(error, InputError | RunError | OSError) else explain(error))


if __name__ == "__main__":
    main()
