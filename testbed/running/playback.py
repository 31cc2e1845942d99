"""One playback of any URL, kept as a result folder. Playing again into the same folder adds a repeat."""

import uuid
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, RunError
from dashcore.events import log_to
from dashcore.net.client import parse_site
from dashcore.net.loop import run
from dashcore.plugins import reads
from dashcore.plugins.loading import explain
from dashcore.text import naming
from dashcore.units import parse_duration
from players.process import play
from players.session.playback import ViewerBehaviour
from players.session.player import PlayerSettings
from testbed.backends.versions import platform_versions
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.result_folder import OLD_RUNS, ResultFolder, new_study_record
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.files import validate
from testbed.planning.sweeping.runs import Point, Run
from testbed.running import edits
from testbed.running.provenance import Provenance
from testbed.scenario.seeds import derive_seed
from topologies.graph import client_name

_BACKEND = "http"
_HEADERS = {"user-agent": "dash-cache-testbed", "accept": "*/*"}
"""Some web servers turn away a request that lacks these."""


def _point(url: str, abr: str, buffer: str, duration: str | None) -> Point:
    """Returns a scenario with this one client. Its title is a stand-in, which only lets the schema check the client."""
    client = {"abr": abr, "buffer": buffer}
    if duration is not None:
        client["watch"] = duration
    stand_in = {"ladder": ["1Mbit"], "segment": "0.1s", "duration": "1s"}
    document = {"name": "play", "clients": [client], "video": stand_in, "seed": derive_seed(url)}
    return Point(validate(document, Path.cwd()), {})


def _recorded_scenario(point: Point, url: str, latency: str | None) -> dict[str, Any]:
    """Returns the scenario for run.json. It has no topology and no cache, since we know nothing of those."""
    client = dict(point.resolved["clients"][0])
    if latency:
        client["latency"] = latency
    return {
        "name": point.resolved["name"],
        "clients": [client],
        "traffic": point.resolved["traffic"],
        "description": url,
        "video": url,
    }


def _why_outdated(folder: ResultFolder, point: Point, scenario: dict[str, Any]) -> str:
    """Returns words for the folder's playbacks if those are to be set aside, and else an empty text."""
    records = list(folder.records().values())
    if not records:
        return ""
    if has_earlier_defaults(folder.study()):
        return "of an earlier release"
    if point.fingerprint in folder.study()["points"] or not edits.plugin_files_in(scenario):
        return ""
    if edits.change_beside_plugins(records, [scenario]):
        return ""
    return f"from before the edit of {', '.join(edits.edited(records))}"


def _play(settings: PlayerSettings, speed: float, log: Path) -> str:
    """Plays one session. Returns why it failed, or an empty text."""
    with log.open("w", encoding="utf-8") as file:
        try:
            run(lambda: play(settings, speed, log_to(file)))
        except InputError:
            raise
        except RunError as error:
            return str(error)
        except Exception as error:
            return explain(error)
    return ""


def play_alone(
    url: str, abr: str, buffer: str, speed: float, out: Path, duration: str | None = None, latency: str | None = None
) -> str:
    """Plays a URL, and adds the run to the result folder `out`. Returns why it failed, or an empty text."""
    parse_site(url)
    with naming("--duration"):
        watch_s = None if duration is None else parse_duration(duration)
    with naming("--latency"):
        latency_s = None if latency is None else parse_duration(latency)
        if latency_s == 0:
            raise InputError("it must be above zero")
    point = _point(url, abr, buffer, duration)
    scenario = _recorded_scenario(point, url, latency)

    folder = ResultFolder(out)
    earlier = [each.name for each in folder.run_folders()]
    why_outdated = _why_outdated(folder, point, scenario)
    outdated = earlier if why_outdated else []
    this_run = Run(point, len(earlier) - len(outdated) + 1)
    command = ["testbed", "play", url, "--abr", abr, "--buffer", buffer, "--speed", f"{speed:g}"]
    if duration:
        command += ["--duration", duration]
    if latency:
        command += ["--latency", latency]
    study = new_study_record(
        name="play",
        backend=_BACKEND,
        speed=speed,
        command=command,
        points=[point.fingerprint],
        runs=this_run.repeat,
        swept=[],
        layout={},
    )
    client = point.scenario.clients[0]
    settings = PlayerSettings(
        url,
        str(uuid.uuid4()),
        client.abr,
        buffer=client.buffer,
        seed=this_run.seed,
        headers=_HEADERS,
        behaviour=ViewerBehaviour(watch_s),
        latency_s=latency_s,
        sped_up=speed != 1,
    )
    provenance = Provenance({point.fingerprint: point.resolved})

    if outdated and not has_earlier_defaults(folder.study()):
        # Only the ABR's code differs, so the folder is checked as if its point were this one.
        folder.check_fits(study | {"points": folder.study()["points"]}, [scenario])
        folder.set_aside(outdated)
        outdated = []

    with folder.claimed(study, [scenario], outdated):
        if why_outdated:
            print(f"The playbacks {why_outdated} are set aside in {out / OLD_RUNS}.")
        work = folder.begin(this_run.id)
        failure = _play(settings, speed, work / f"{client_name(1)}.jsonl")
        record = RunRecord(
            id=this_run.id,
            point=point.fingerprint,
            repeat=this_run.repeat,
            valid=not failure,
            reason=failure,
            backend=_BACKEND,
            speed=speed,
            seed=this_run.seed,
            scenario=scenario,
            topology=[["server", client_name(1), "", ""]],
        )
        record.update(platform_versions())
        record.update(provenance.of_run(point.fingerprint, work, reads.files_of(reads.take_used())))
        folder.finish(work, record, durable=True)
    return failure
