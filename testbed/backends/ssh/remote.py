"""The harness's end of the line to one host's agent."""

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

_INSTALL_S, _ANSWER_S, _SILENCE_S = 900.0, 300.0, 15.0
_PULSE_S = 1.0
_CLOCK_SAMPLES = 12
_PIECE_BYTES = 2**17


class RemoteProcess:
    """A process that an agent runs for us."""

    def __init__(self, host: "Remote", name: str) -> None:
        self._host, self._name = host, name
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


class Remote:
    """The connection to one host's agent."""

    def __init__(self, name: str, transport: paramiko.Transport, token: str, folder: Path) -> None:
        """`token` stands for the agent's own folder in what nodes are told. Their files come back into `folder`."""
        self.name, self.token, self._folder = name, token, folder
        self.clock_offset_s = self.round_trip_s = 0.0
        self.lost = ""
        """Why the agent can no longer be heard."""
        self._transport = transport
        self._channel = transport.open_session()
        self._lines = self._channel.makefile("rb")
        self._answers: queue.Queue[dict[str, Any] | None] = queue.Queue()
        self._running: dict[str, RemoteProcess] = {}
        self._outputs: list[int] = []
        self._sending, self._ending = threading.Lock(), threading.Lock()
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def start(self, python: str, home: str, as_root: bool) -> None:
        source = Path(bootstrap.__file__).read_text()
        # One line of plain words, so that any login shell takes it. -s hides the user's own libraries, as sudo would.
        program = f"import base64; exec(base64.b64decode('{base64.b64encode(source.encode()).decode()}'))"
        self._channel.settimeout(_INSTALL_S)
        self._channel.exec_command(
            shlex.join([python, "-s", "-c", program, home, packing.code_digest(), "root" if as_root else "user"])
        )
        code = packing.code() if b"wants" in self._await(bootstrap.GREETING.encode()) else b""
        self._send(b"%d\n" % len(code) + code)
        self._await(b'{"kind": "hello"')
        self._listener.start()
        threading.Thread(target=self._pulse, daemon=True).start()

    def _await(self, start: bytes) -> bytes:
        """A login shell may print lines of its own first."""
        while line := self._lines.readline():
            if line.startswith(start):
                return bytes(line)
        raise RunError(f"{self.name}: {self._last_words()}")

    def _last_words(self) -> str:
        with contextlib.suppress(OSError):
            self._channel.settimeout(2)
            if said := self._channel.makefile_stderr("rb").read().decode(errors="replace").strip():
                return " | ".join(said.splitlines()[-2:])
        return "the connection was lost"

    def _pulse(self) -> None:
        """Shows the agent that we are here, and asks the SSH server whether it still is."""
        while not self.lost:
            self._send(b"\n")
            watchdog = threading.Timer(_SILENCE_S, self._transport.close)
            watchdog.daemon = True
            watchdog.start()
            with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
                self._transport.global_request("keepalive@openssh.com")
            watchdog.cancel()
            time.sleep(_PULSE_S)

    def _listen(self) -> None:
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
        self._send(json.dumps({"kind": kind, **fields}).encode() + b"\n")

    def ask(self, kind: str, **fields: Any) -> dict[str, Any]:
        self.order(kind, **fields)
        with contextlib.suppress(queue.Empty):
            if not self.lost and (answer := self._answers.get(timeout=_ANSWER_S)):
                return {key: value for key, value in answer.items() if key != "kind"}
        raise RunError(f"{self.name}: {self.lost or 'it does not answer'}")

    def measure_clock(self) -> None:
        """By the quickest of several exchanges, half of whose time is the most that the offset can be wrong."""
        samples = []
        for _ in range(_CLOCK_SAMPLES):
            sent_s, theirs_s, back_s = time.monotonic(), self.ask("clock")["now_s"], time.monotonic()
            samples.append((back_s - sent_s, theirs_s - (sent_s + back_s) / 2))
        self.round_trip_s, self.clock_offset_s = min(samples)

    def launch(self, name: str, module: str) -> RemoteProcess:
        (self._folder / f"{name}.log").touch()
        process = self._running[name] = RemoteProcess(self, name)
        self._outputs.append(process.fileno())
        self.order("launch", name=name, module=module)
        if self.lost:
            self._ended(name, 1, self.lost)
        return process

    def hang_up(self) -> None:
        """The agent then cleans up and ends."""
        with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
            self._channel.shutdown_write()

    def close(self) -> None:
        self.hang_up()
        if self._listener.is_alive():
            self._listener.join(_SILENCE_S)
        self._transport.close()
        while self._outputs:
            os.close(self._outputs.pop())
