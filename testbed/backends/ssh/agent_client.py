"""The harness's end of the connection to one host's agent. `agent` describes the orders and the reports.

Each connection has two threads: one reads the agent's reports, and one keeps the connection alive.
"""

import base64
import contextlib
import json
import os
import queue
import shlex
import threading
import time
from pathlib import Path
from typing import Any

import paramiko

from dashcore.errors import RunError
from testbed.backends.remote import packing
from testbed.backends.ssh import bootstrap

# All of these are our choices. The first three are how long we wait for an installation, for an answer of the agent,
# and for a sign of life from the SSH server.
_INSTALL_S = 900.0
_ANSWER_S = 300.0
_SILENCE_S = 15.0
_KEEPALIVE_S = 1.0
_CLOCK_SAMPLES = 12
_PIECE_BYTES = 2**17


class RemoteProcess:
    """A process that an agent runs for us. What it prints is written to `inlet`, and so reaches the conductor."""

    def __init__(self, host: "AgentClient", name: str) -> None:
        self._host = host
        self._name = name
        self.log = f"{host.token}/{name}.jsonl"
        self.clock_offset_s = host.clock_offset_s
        self.status = 1
        self._output, self.inlet = os.pipe()

    def fileno(self) -> int:
        return self._output

    def tell(self, line: str) -> None:
        self._host.order("tell", name=self._name, line=line)

    def dismiss(self) -> None:
        self._host.order("dismiss", name=self._name)

    def wait(self) -> int:
        return self.status


class AgentClient:
    """The connection to one host's agent."""

    def __init__(self, name: str, transport: paramiko.Transport, token: str, folder: Path) -> None:
        """`token` stands for the agent's own folder in what nodes are told. Their files come back into `folder`."""
        self.name = name
        self.token = token
        self._folder = folder
        self.clock_offset_s = 0.0
        self.round_trip_s = 0.0
        self.lost = ""
        """Why the agent can no longer be heard."""
        self._transport = transport
        self._channel = transport.open_session()
        self._lines = self._channel.makefile("rb")
        self._answers: queue.Queue[dict[str, Any] | None] = queue.Queue()
        self._running: dict[str, RemoteProcess] = {}
        self._outputs: list[int] = []
        self._sending = threading.Lock()
        self._ending = threading.Lock()
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def start(self, python: str, home: str, as_root: bool) -> None:
        """Runs `bootstrap` on the host, sends it our code if it lacks that, and waits until the agent says hello."""
        source = Path(bootstrap.__file__).read_text()
        # One line of plain words, so that any login shell takes it. -s hides the user's own libraries, as sudo would.
        program = f"import base64; exec(base64.b64decode('{base64.b64encode(source.encode()).decode()}'))"
        self._channel.settimeout(_INSTALL_S)
        self._channel.exec_command(
            shlex.join([python, "-s", "-c", program, home, packing.code_digest(), "root" if as_root else "user"])
        )
        greeting = self._await(bootstrap.GREETING.encode())
        code = packing.code() if b"wants" in greeting else b""
        self._send(b"%d\n" % len(code) + code)
        self._await(b'{"kind": "hello"')
        self._listener.start()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def _await(self, start: bytes) -> bytes:
        """Returns the first line that starts so. A login shell may print lines of its own before it."""
        while line := self._lines.readline():
            if line.startswith(start):
                return bytes(line)
        raise RunError(f"{self.name}: {self._last_words()}")

    def _last_words(self) -> str:
        """Returns the end of what the agent printed as errors, once its output has closed."""
        with contextlib.suppress(OSError):
            self._channel.settimeout(2)
            if said := self._channel.makefile_stderr("rb").read().decode(errors="replace").strip():
                return " | ".join(said.splitlines()[-2:])
        return "the connection was lost"

    def _keep_alive(self) -> None:
        """Shows the agent that we are here, and asks the SSH server whether it still is."""
        while not self.lost:
            self._send(b"\n")
            watchdog = threading.Timer(_SILENCE_S, self._transport.close)
            watchdog.daemon = True
            watchdog.start()
            with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
                self._transport.global_request("keepalive@openssh.com")
            watchdog.cancel()
            time.sleep(_KEEPALIVE_S)

    def _listen(self) -> None:
        """Takes the agent's reports until the connection ends, and then fails whatever still waits for one."""
        self._channel.settimeout(None)
        try:
            for report in map(json.loads, self._lines):
                self._take(report)
            self.lost = self._last_words()
        except (OSError, EOFError, ValueError, KeyError, paramiko.SSHException) as error:
            self.lost = f"the connection was lost ({error})"
        self._answers.put(None)
        for name in list(self._running):
            self._ended(name, 1, self.lost)

    def _take(self, report: dict[str, Any]) -> None:
        if report["kind"] == "answer":
            self._answers.put(report)
        elif report["kind"] == "said":
            os.write(self._running[report["name"]].inlet, report["text"].encode())
        elif report["kind"] == "ended":
            self._ended(report["name"], report["status"], report["text"])
        elif Path(report["name"]).suffix in (".jsonl", ".log"):
            # A piece of a file. A host may write only logs, and only into the run's folder.
            with (self._folder / Path(report["name"]).name).open("ab" if report["start"] else "wb") as file:
                file.write(base64.b64decode(report["data"]))

    def _ended(self, name: str, status: int, text: str) -> None:
        with self._ending:
            if process := self._running.pop(name, None):
                process.status = status
                with contextlib.suppress(OSError):
                    (self._folder / f"{name}.log").write_text(text)
                os.close(process.inlet)

    def _send(self, data: bytes) -> None:
        # A failure shows when the listener's end closes.
        with self._sending, contextlib.suppress(OSError, EOFError, paramiko.SSHException):
            # sendall copies what is left after every packet.
            for at in range(0, len(data), _PIECE_BYTES):
                self._channel.sendall(data[at : at + _PIECE_BYTES])

    def order(self, kind: str, **fields: Any) -> None:
        """Sends an order, and does not wait."""
        self._send(json.dumps({"kind": kind, **fields}).encode() + b"\n")

    def ask(self, kind: str, **fields: Any) -> dict[str, Any]:
        """Sends an order, and returns its answer."""
        self.order(kind, **fields)
        with contextlib.suppress(queue.Empty):
            if not self.lost and (answer := self._answers.get(timeout=_ANSWER_S)):
                return {key: value for key, value in answer.items() if key != "kind"}
        raise RunError(f"{self.name}: {self.lost or 'it does not answer'}")

    def measure_clock(self) -> None:
        """Sets `clock_offset_s` and `round_trip_s` from the quickest of several exchanges.

        The host is taken to read its clock in the middle of an exchange, so the offset is wrong by half of it at most.
        """
        samples = []
        for _ in range(_CLOCK_SAMPLES):
            sent_s = time.monotonic()
            theirs_s = self.ask("clock")["now_s"]
            back_s = time.monotonic()
            samples.append((back_s - sent_s, theirs_s - (sent_s + back_s) / 2))
        self.round_trip_s, self.clock_offset_s = min(samples)

    def launch(self, name: str, module: str) -> RemoteProcess:
        """Has the agent start a node."""
        (self._folder / f"{name}.log").touch()
        process = RemoteProcess(self, name)
        self._running[name] = process
        self._outputs.append(process.fileno())
        self.order("launch", name=name, module=module)
        if self.lost:
            self._ended(name, 1, self.lost)
        return process

    def hang_up(self) -> None:
        """Closes the agent's input, upon which it cleans up and ends."""
        with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
            self._channel.shutdown_write()

    def close(self) -> None:
        self.hang_up()
        if self._listener.is_alive():
            self._listener.join(_SILENCE_S)
        self._transport.close()
        while self._outputs:
            os.close(self._outputs.pop())
