"""Apache 2 with a configuration of our own. It reads nothing in /etc, and names no path, so none needs quoting."""

from collections.abc import Sequence
from pathlib import Path

from dashcore.errors import RunError
from dashcore.net import programs

_MODULE_FOLDERS = ("/usr/lib/apache2/modules", "/usr/lib64/apache2", "/usr/lib64/httpd/modules")
_MODULES = ("mpm_event", "authz_core", "mime", "headers")
_CONFIGURATION = """
ServerName origin
DefaultRuntimeDir .
PidFile apache.pid
ErrorLog error.log
LogLevel error
StartServers 1
ServerLimit 1
ThreadLimit {threads}
ThreadsPerChild {threads}
MaxRequestWorkers {threads}
AsyncRequestWorkerFactor 100
ListenBacklog 4096
# Connections are opened ahead of need, and may then be starved for minutes.
AcceptFilter http none
Timeout 86400
KeepAliveTimeout 86400
MaxKeepAliveRequests 0
EnableSendfile On
DocumentRoot www
<Directory />
    Options FollowSymLinks
    AllowOverride None
    Require all granted
</Directory>
TypesConfig /dev/null
AddType application/dash+xml .mpd
AddType video/mp4 .mp4 .m4s .m4v
AddType audio/mp4 .m4a
AddType application/vnd.apple.mpegurl .m3u8
AddType video/mp2t .ts
AddType video/webm .webm
Header always set Access-Control-Allow-Origin *
Header always set Access-Control-Allow-Headers *
Header always set Access-Control-Expose-Headers *
"""


def apache_command(folder: Path, hosts: Sequence[str], port: int, threads: int) -> list[str]:
    """Serves `folder`/www."""
    apache = programs.require("apache2")
    modules = next((each for each in _MODULE_FOLDERS if Path(each, "mod_mime.so").exists()), None)
    if not modules:
        raise RunError('Apache\'s modules were not found; install apache2-bin, or use the server "http.server"')
    files = {name: Path(modules, f"mod_{name}.so") for name in (*_MODULES, "unixd")}
    lines = [f"LoadModule {name}_module {file}" for name, file in files.items() if file.exists()]
    lines += [f"Listen [{host}]:{port}" if ":" in host else f"Listen {host}:{port}" for host in hosts]
    (folder / "apache.conf").write_text("\n".join(lines) + _CONFIGURATION.format(threads=threads))
    return [
        *programs.unprivileged(folder),
        apache,
        "-d",
        str(folder),
        "-f",
        "apache.conf",
        "-DFOREGROUND",
        "-DONE_PROCESS",
    ]
