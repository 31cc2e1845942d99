"""One playback of any URL, kept as a result folder. Playing again into the same folder adds a repeat."""

import uuid
from dataclasses import replace
from pathlib import Path

from dashcore.errors import InputError, RunError
from dashcore.events import log_to
from dashcore.net.client import parse_site
from dashcore.net.loop import run
from dashcore.plugins import reads as plugin_reads
from dashcore.plugins.finding import explain
from dashcore.text import naming
from dashcore.units import parse_duration
from players.process import play
from players.session.playback import Habits
from players.session.player import PlayerSettings
from testbed.backends.versions import platform_versions
from testbed.folder.earlier_defaults import DEFAULTS, has_earlier_defaults
from testbed.folder.result_folder import FORMAT, OLD_RUNS, ResultFolder
from testbed.planning.sweeping.files import validate
from testbed.planning.sweeping.sweep import Point, Run
from testbed.running.provenance import Provenance
from testbed.scenario.seeds import derive_seed
from topologies.graph import client_name

_BACKEND = "http"
_HEADERS = {"user-agent": "dash-cache-testbed", "accept": "*/*"}
"""Some web servers turn away a request that lacks these."""


def play_alone(
    url: str, abr: str, buffer: str, speed: float, out: Path, duration: str | None = None, latency: str | None = None
) -> str:
    """Returns why it failed, if it did."""
    parse_site(url)
    with naming("--duration"):
        watch_s = None if duration is None else parse_duration(duration)
    with naming("--latency"):
        latency_s = None if latency is None else parse_duration(latency)
        if latency_s == 0:
            raise InputError("it must be above zero")
    given = {} if duration is None else {"watch": duration}
    document = {"name": "play", "clients": [{"abr": abr, "buffer": buffer, **given}]}
    # The stand-in title only lets the schema check the client's settings.
    stand_in = {"ladder": ["1Mbit"], "segment": "0.1s", "duration": "1s"}
    point = Point(validate(document | {"video": stand_in, "seed": derive_seed(url)}, Path.cwd()), {})
    scenario = {key: point.resolved[key] for key in ("name", "clients", "traffic")}
    scenario["clients"] = [scenario["clients"][0] | ({"latency": latency} if latency else {})]
    scenario |= {"description": url, "video": url}
    folder = ResultFolder(out)
    earlier = [each.name for each in folder.run_folders()]
    outdated = earlier if earlier and has_earlier_defaults(folder.study()) else []
    this = Run(point, len(earlier) - len(outdated) + 1)
    command = ["testbed", "play", url, "--abr", abr, "--buffer", buffer, "--speed", f"{speed:g}"]
    command += [*(["--duration", duration] if duration else []), *(["--latency", latency] if latency else [])]
    study = {"format": FORMAT, "name": "play", "backend": _BACKEND, "speed": speed, "command": command}
    study |= {"points": [point.fingerprint], "runs": this.repeat, "swept": [], "layout": {}, "defaults": DEFAULTS}
    client = point.scenario.clients[0]
    settings = PlayerSettings(
        url, str(uuid.uuid4()), client.abr, buffer=client.buffer, seed=this.seed, headers=_HEADERS
    )
    settings = replace(settings, habits=Habits(watch_s), latency_s=latency_s, sped_up=speed != 1)
    provenance = Provenance({point.fingerprint: point.resolved})
    with folder.claimed(study, [scenario], outdated):
        if outdated:
            print(f"The playbacks of an earlier release are set aside in {out / OLD_RUNS}.")
        work, failure = folder.begin(this.id), ""
        with (work / f"{client_name(1)}.jsonl").open("w", encoding="utf-8") as file:
            try:
                run(lambda: play(settings, speed, log_to(file)))
            except InputError:
                raise
            except Exception as error:
                failure = str(error) if isinstance(error, RunError) else explain(error)
        record = {"id": this.id, "point": point.fingerprint, "repeat": this.repeat, "valid": not failure}
        record |= {"reason": failure, "backend": _BACKEND, "speed": speed, "seed": this.seed, "swept": {}}
        record |= {"scenario": scenario, "earlier_attempts": []}
        record |= {"topology": [["server", client_name(1), "", ""]], **platform_versions()}
        record |= provenance.of_run(point.fingerprint, work, plugin_reads.files_of(plugin_reads.take_used()))
        folder.finish(work, record, durable=True)
    return failure
