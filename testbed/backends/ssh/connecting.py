"""SSH connections as the user's own ssh would make them: its configuration, agent, jump hosts and known hosts.

HostName, User, Port, IdentityFile, ProxyJump, ProxyCommand, HostKeyAlias, UserKnownHostsFile and Include are honoured.
An unknown host is accepted only with --trust-new-hosts or "StrictHostKeyChecking accept-new", and not with "no".
A changed or revoked key is always refused. Host certificates are not understood.
"""

import contextlib
import glob
import logging
import re
import shlex
import socket
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import paramiko

from dashcore.errors import InputError, RunError
from testbed.backends.ssh.inventory import split_target

_CONNECT_S = 15.0
_MAX_DEPTH = 8
"""The most jump hosts on the way to a host, and the most files that include one another. It is our choice."""
_SYSTEM_HOSTS = "/etc/ssh/ssh_known_hosts"

# Its errors reach us as exceptions, and would otherwise be printed too, with tracebacks.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def _included_files(patterns: str) -> list[Path]:
    """Returns the files that an Include line names. A relative pattern starts from ~/.ssh."""
    files = []
    for pattern in shlex.split(patterns):
        absolute = Path.home() / ".ssh" / Path(pattern).expanduser()
        files += [Path(name) for name in sorted(glob.glob(str(absolute)))]  # noqa: PTH207 - absolute
    return files


def _config_text(path: Path, depth: int = 0) -> str:
    """Returns an SSH configuration for paramiko, which does not follow Include, nor know comments after a setting."""
    if not path.is_file() or depth >= _MAX_DEPTH:
        return ""
    lines = []
    block = "Host *"
    for line in path.read_text(errors="replace").splitlines():
        line = re.sub(r"\s#[^\"']*$", "", line)
        if included := re.fullmatch(r"\s*include[\s=]+(.*)", line, re.IGNORECASE):
            for file in _included_files(included[1]):
                lines.append(_config_text(file, depth + 1))
                # An included file's last block must not take in the lines that follow it here.
                lines.append(block)
        else:
            lines.append(line)
            if re.match(r"\s*(host|match)[\s=]", line, re.IGNORECASE):
                block = line
    return "\n".join(lines)


def _matches(patterns: str, host: str) -> bool:
    """Tells whether the first field of a line of known_hosts, a hash or a list of patterns, stands for a host."""
    if patterns.startswith("|1|"):
        with contextlib.suppress(ValueError, AssertionError):
            return paramiko.HostKeys.hash_host(host, patterns) == patterns
        return False
    matched = False
    for pattern in patterns.split(","):
        # A bracket is plain text here, as in [host]:2222.
        if fnmatch(host.lower(), pattern.lstrip("!").lower().replace("[", "[[]")):
            if pattern.startswith("!"):
                return False
            matched = True
    return matched


class _KnownHosts(paramiko.MissingHostKeyPolicy):
    """Judges every key, before anything of ours is sent. paramiko's own list knows no pattern, marker or second key."""

    def __init__(self, files: list[Path], name: str, trusts_new: bool) -> None:
        self._file = files[0]
        self._name = name
        self._trusts_new = trusts_new
        self._revoked: set[str] = set()
        self._known: dict[str, str] = {}
        """The host's known keys, each with its type."""
        for file in *files, Path(_SYSTEM_HOSTS):
            if file.is_file():
                for line in file.read_text(errors="replace").splitlines():
                    self._read_line(line)

    def _read_line(self, line: str) -> None:
        match line.split():
            case ["@revoked", _, _, key, *_]:
                self._revoked.add(key)
            case [patterns, key_type, key, *_] if not patterns.startswith(("#", "@")):
                if _matches(patterns, self._name):
                    self._known[key] = key_type

    def transport(self, sock: Any, **options: Any) -> paramiko.Transport:
        """Returns a transport that asks the host first for a kind of key that we know."""
        transport = paramiko.Transport(sock, **options)
        security = transport.get_security_options()
        known = set(self._known.values())
        security.key_types = sorted(
            security.key_types, key=lambda kind: re.sub(r"rsa-sha2-\d+$", "ssh-rsa", kind) not in known
        )
        return transport

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        its_key = f"the host key of {self._name} ({key.fingerprint})"
        if key.get_base64() in self._revoked:
            raise RunError(f"{its_key} is marked as revoked")
        if key.get_base64() in self._known:
            return
        if self._known:
            raise RunError(f"{its_key} is not the known one; if the machine was set up anew, use ssh-keygen -R")
        if not self._trusts_new:
            raise RunError(f"{its_key} is not in {self._file}; connect once with ssh, or pass --trust-new-hosts")
        self._file.parent.mkdir(mode=0o700, exist_ok=True)
        with self._file.open("a") as file:
            file.write(f"\n{self._name} {key.get_name()} {key.get_base64()}\n")


class SshConnector:
    """Opens SSH connections as the user's configuration says."""

    def __init__(self, config: str | None, trust_new_hosts: bool) -> None:
        self._path = Path(config) if config else Path.home() / ".ssh" / "config"
        self._trusted = trust_new_hosts

    def _settings(self, target: str) -> dict[str, Any]:
        """Returns what the configuration says of a target."""
        user, alias, port = split_target(target)
        # The target's own user and port come first, so that they also hold in a ProxyCommand.
        first = ""
        if user:
            first += f"User {user}\n"
        if port:
            first += f"Port {port}\n"
        first += "CanonicalizeHostname no\n"
        try:
            found = paramiko.SSHConfig.from_text(first + _config_text(self._path)).lookup(alias)
            files = shlex.split(found.get("userknownhostsfile", "~/.ssh/known_hosts"))
            return {**found, "port": int(found.get("port", 22)), "files": [Path(each).expanduser() for each in files]}
        except (paramiko.SSHException, ValueError, OSError, RuntimeError) as error:
            raise InputError(f"{self._path}: {error}") from None

    def connect(
        self, target: str, stack: contextlib.ExitStack, through: paramiko.Transport | None = None, hops: int = 0
    ) -> paramiko.Transport:
        """Opens a connection. It stays open, and so do those to its jump hosts, until `stack` closes."""
        if hops > _MAX_DEPTH:
            raise InputError(f"the jump hosts of {target} lead in a circle")
        found = self._settings(target)
        host = found["hostname"]
        port = found["port"]
        if not through and found.get("proxyjump", "none").lower() != "none":
            for jump in found["proxyjump"].split(","):
                through = self.connect(jump, stack, through, hops + 1)
        name = found.get("hostkeyalias") or (host if port == 22 else f"[{host}]:{port}")
        known = _KnownHosts(found["files"], name, self._trusted or found.get("stricthostkeychecking") == "accept-new")
        client = stack.enter_context(paramiko.SSHClient())
        client.set_missing_host_key_policy(known)
        keys = [each for each in found.get("identityfile", ()) if Path(each).is_file()]
        try:
            client.connect(
                host,
                port,
                found.get("user"),
                transport_factory=known.transport,
                key_filename=keys or None,  # type: ignore[arg-type,unused-ignore]
                look_for_keys=not keys,
                sock=self._socket(host, port, through, found.get("proxycommand")),
                timeout=_CONNECT_S,
                auth_timeout=4 * _CONNECT_S,
            )
        except paramiko.AuthenticationException:
            raise RunError(f"{target} accepts none of your keys; try 'ssh-add', or set IdentityFile and User") from None
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise RunError(f"cannot connect to {target}: {str(error) or 'the connection closed'}") from None
        transport = client.get_transport()
        assert transport
        return transport

    @staticmethod
    def _socket(host: str, port: int, through: paramiko.Transport | None, command: str | None) -> Any:
        if through:
            return through.open_channel("direct-tcpip", (host, port), ("127.0.0.1", 0), timeout=_CONNECT_S)
        if command:
            return paramiko.ProxyCommand(command)
        sock = socket.create_connection((host, port), _CONNECT_S)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock
