"""SSH connections as the user's own ssh would make them: its configuration, agent, jump hosts and known hosts."""

import contextlib
import glob
import logging
import re
import shlex
import socket
from pathlib import Path
from typing import Any

import paramiko
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from dashcore.errors import InputError, RunError
from testbed.backends.ssh.inventory import split_target

_CONNECT_S = 15.0
_MOST_HOPS = 8
_SYSTEM_HOSTS = "/etc/ssh/ssh_known_hosts"

# Its errors reach us as exceptions, and would otherwise be printed too, with tracebacks.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


def _config_text(path: Path, depth: int = 0) -> str:
    """paramiko does not follow Include."""
    lines: list[str] = []
    for line in path.read_text(errors="replace").splitlines() if path.is_file() and depth < _MOST_HOPS else ():
        if included := re.fullmatch(r"\s*include[\s=]+(.*)", line, re.IGNORECASE):
            patterns = (str(Path.home() / ".ssh" / Path(each).expanduser()) for each in shlex.split(included[1]))
            files = [Path(name) for pattern in patterns for name in sorted(glob.glob(pattern))]  # noqa: PTH207 - absolute
            # An included file's last block must not take in the lines that follow it here.
            block = next(
                (each for each in reversed(lines) if re.match(r"\s*(host|match)[\s=]", each, re.IGNORECASE)), "Host *"
            )
            lines += [each for file in files for each in (_config_text(file, depth + 1), block)]
        else:
            lines.append(line)
    return "\n".join(lines)


class _Unknown(paramiko.MissingHostKeyPolicy):
    def __init__(self, file: Path, trusted: bool) -> None:
        self._file, self._trusted = file, trusted

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        if not self._trusted:
            raise RunError(
                f"the host key of {hostname} ({key.fingerprint}) is not in {self._file}; "
                "connect once with ssh, or pass --trust-new-hosts"
            )
        self._file.parent.mkdir(mode=0o700, exist_ok=True)
        with self._file.open("a") as file:
            file.write(f"\n{hostname} {key.get_name()} {key.get_base64()}\n")


def _load_known(client: paramiko.SSHClient, files: list[Path]) -> set[str]:
    """Returns the revoked keys. paramiko's own loader gives up at a line with a marker."""
    revoked = set()
    for line in (line for file in files if file.is_file() for line in file.read_text(errors="replace").splitlines()):
        if line.startswith("@revoked"):
            revoked.update(line.split()[3:4])
        elif line.strip() and line.strip()[0] not in "#@":
            with contextlib.suppress(InvalidHostKey, paramiko.SSHException, ValueError):
                entry = HostKeyEntry.from_line(" ".join(line.split()))
                for name in entry.hostnames if entry else ():
                    assert entry and entry.key
                    client.get_host_keys().add(name, entry.key.get_name(), entry.key)
    return revoked


class Dialler:
    def __init__(self, config: str | None, trust_new_hosts: bool) -> None:
        path = Path(config) if config else Path.home() / ".ssh" / "config"
        try:
            self._config = paramiko.SSHConfig.from_text(_config_text(path))
        except (paramiko.SSHException, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
        self._trusted = trust_new_hosts

    def connect(
        self, target: str, stack: contextlib.ExitStack, through: paramiko.Transport | None = None, hops: int = 0
    ) -> paramiko.Transport:
        """It stays open, and so do its jump hosts, until `stack` closes."""
        if hops > _MOST_HOPS:
            raise InputError(f"the jump hosts of {target} lead in a circle")
        user, alias, port = split_target(target)
        found = self._config.lookup(alias)
        host, port = found["hostname"], port or int(found.get("port", 22))
        if not through and found.get("proxyjump", "none").lower() != "none":
            for jump in found["proxyjump"].split(","):
                through = self.connect(jump, stack, through, hops + 1)
        files = [Path(each).expanduser() for each in shlex.split(found.get("userknownhostsfile", "~/.ssh/known_hosts"))]
        client = stack.enter_context(paramiko.SSHClient())
        revoked = _load_known(client, [Path(_SYSTEM_HOSTS), *files])
        client.set_missing_host_key_policy(
            _Unknown(files[0], self._trusted or found.get("stricthostkeychecking") == "accept-new")
        )
        keys = [each for each in found.get("identityfile", ()) if Path(each).is_file()]
        try:
            client.connect(
                found.get("hostkeyalias", host),
                22 if "hostkeyalias" in found else port,
                user or found.get("user"),
                key_filename=keys or None,  # type: ignore[arg-type,unused-ignore]
                look_for_keys=not keys,
                sock=self._socket(host, port, through, found.get("proxycommand")),
                timeout=_CONNECT_S,
                auth_timeout=4 * _CONNECT_S,
            )
        except paramiko.BadHostKeyException as error:
            raise RunError(
                f"the host key of {target} ({error.key.fingerprint}) is not the one in {files[0]}; "
                "if the machine was set up anew, remove the old key with ssh-keygen -R"
            ) from None
        except paramiko.AuthenticationException:
            raise RunError(f"{target} accepts none of your keys; try 'ssh-add', or set IdentityFile and User") from None
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise RunError(f"cannot connect to {target}: {error or 'the connection closed'}") from None
        transport = client.get_transport()
        assert transport
        if transport.get_remote_server_key().get_base64() in revoked:
            raise RunError(f"the host key of {target} is marked as revoked")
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
