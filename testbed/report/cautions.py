"""What a reader must know before trusting a report's numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from testbed.analysis.estimates import sampled_columns
from testbed.analysis.results import Results
from testbed.report.tables import LATE_MARK
from testbed.running.folder import Record, missed_deadline

_CHECKED_BPS = 10e6
"""The fastest link on which the real clock is known to get a light flood right: see docs/fidelity.md."""


def _losses(results: Results) -> Iterator[str]:
    runs = results.runs.values()
    if invalid := sum(not run["valid"] for run in runs):
        yield f"{invalid} of {len(runs)} runs are invalid, and enter no mean."
    if late := sum(map(missed_deadline, runs)):
        yield (
            f"{late} of them missed the deadline. Those are the slowest, so each mean that lost one is too good, "
            f"and is marked {LATE_MARK}. The key deadline allows more time."
        )
    if len(runs) < results.study["runs"]:
        yield f"{results.study['runs'] - len(runs)} of {results.study['runs']} runs have not been done."
    if retried := [run for run in runs if run["earlier_attempts"] and run["valid"]]:
        yield f"{len(retried)} of {len(runs)} runs fell behind at first, and were done again with less load."
    by_point: defaultdict[str, set[float]] = defaultdict(set)
    for run in runs:
        tried = [run.get("speed"), *(each["speed"] for each in run["earlier_attempts"])]
        by_point[run["point"]] |= set(filter(None, tried)) if run["valid"] else set()
    if any(len(each) > 1 for each in by_point.values()):
        speeds = sorted(Counter(run["speed"] for run in runs if run["valid"] and run.get("speed")).items())
        listed = ", ".join(f"{count} at speed {speed:g}" for speed, count in speeds)
        yield f"Not all runs kept their planned speed: the means are of {listed}. The column speed has each run's."


def _is_mixed(runs: list[Record]) -> bool:
    seen: defaultdict[str, set[str | None]] = defaultdict(set)
    for run in runs:
        code = run.get("code", {})
        for name, digest in [("", code.get("product")), *code.get("files", {}).items()]:
            seen[name].add(digest)
    return any(len(each) > 1 for each in seen.values()) or any("+" in (each or "") for each in seen[""])


def _versions(results: Results) -> Iterator[str]:
    by_folder: defaultdict[str, list[Record]] = defaultdict(list)
    for name, run in results.runs.items():
        by_folder[name.rpartition("/")[0]] += [run] if run["valid"] else []
    for folder, runs in by_folder.items():
        if _is_mixed(runs):
            counts = Counter(run.get("code_digest", "an earlier release") for run in runs)
            listed = ", ".join(f"{count} from {digest}" for digest, count in counts.most_common(4))
            yield (
                f"Versions are mixed{f' in {folder}' if folder else ''}: the runs come from different code or files "
                f"({listed}). A new --out gives runs of one version."
            )
        if any("code" not in run and _has_untimed_nginx(run) for run in runs):
            yield "An earlier release made these runs with nginx, so their origin bytes include the warm-up."


def _has_untimed_nginx(run: Record) -> bool:
    scenario = run["scenario"]
    if run["backend"] == "sim" or scenario.get("warmup", "0s") == "0s":
        return False
    return bool(scenario["cache"]["kind"] == "nginx" or scenario["topology"]["kind"] == "edge-group")


def _assumptions(runs: Iterable[Record]) -> Iterator[str]:
    yield from dict.fromkeys(note for run in runs for note in run.get("notes", ()))
    for link, delay_s in sorted({each for run in runs for each in run.get("assumed_delays_s", {}).items()}):
        yield f"The flooded link {link} states no delay, so {1000 * delay_s:g} ms each way is assumed."
    noted = {(each["note"], name) for run in runs for each in run.get("trace_readings", ()) for name in each["files"]}
    for note, count in sorted(Counter(note for note, _ in noted if note).items()):
        name = min(name for each, name in noted if each == note)
        yield f"{name}{f' and {count - 1} more' if count > 1 else ''}: {note}"
    if missing := sum(run["missing_segments"] for run in runs):
        yield f"{missing} times the server lacked a track's last segment, and the track ended before it."


def _viewers(results: Results) -> Iterator[str]:
    rows = results.summary[results.summary["valid"]]
    if len(gone := rows[rows["ended"] == "gave-up"]):
        yield (
            f"{len(gone)} of {len(rows)} viewers gave up, {gone['bitrate_mbps'].isna().sum()} of them before they saw "
            "anything. Quality is of what was watched, so read it beside gave_up_rate and watched_share."
        )
    if rows["vmaf"].notna().any() and (lacking := (rows["vmaf"].isna() & rows["bitrate_mbps"].notna()).sum()):
        yield f"{lacking} viewers watched a title that has no scores, and enter no mean of VMAF."
    for run in results.runs.values():
        unhinted = run["scenario"].get("origin", {}).get("hints", "none") == "none"
        if (
            unhinted
            and any(node.get("prefetch") == "nor" for node in run["graph"]["nodes"])
            and not any(each.get("announce") or each["player"] != "testbed" for each in run["scenario"]["clients"])
        ):
            yield "No viewer announces its next request, so nor prefetches nothing. Set announce = true in [[clients]]."
            break


def _live(results: Results) -> Iterator[str]:
    if results.summary["live_latency_s"].notna().any():
        shared = (
            " A request that joins another viewer's fetch is a miss, so few hits are usual at the live edge. "
            "Origin bytes show what a cache saves."
        )
        yield (
            "Live latency is how far the picture is behind the live edge, and latency is the time that a request takes."
            + shared * bool(len(results.caches))
        )


def _chance(results: Results) -> Iterator[str]:
    runs = results.runs.values()
    flooded = any(flow["protocol"] == "udp" for run in runs for flow in run["scenario"]["traffic"])
    if flooded and len(results.summary.drop_duplicates(sampled_columns(results.summary))) == 1:
        yield "What TCP gets through a flood is largely chance, so one repeat says little. --repeats 5 gives intervals."


def _light_floods(runs: Iterable[Record]) -> Iterator[str]:
    valid = [run for run in runs if run["valid"]]
    for link, jitter_s in sorted({each for run in valid for each in run.get("lacking_jitter_s", {}).items()}):
        yield (
            f"The flood on {link} lets some TCP through, and a slightly different delay can change how much by five "
            f'times. To even that out, give the link jitter = "{1000 * jitter_s:.3g}ms".'
        )
    flooded = [run for run in valid if run.get("lightly_flooded_bps") and run["clock"] == "real"]
    if doubtful := sum(run["speed"] > 1 or run["lightly_flooded_bps"] > _CHECKED_BPS for run in flooded):
        yield (
            f"In {doubtful} of {len(valid)} valid runs, a flood of less than ten times its link's rate was sped up, "
            f"or its link is faster than {_CHECKED_BPS / 1e6:g} Mbit/s. On the real clock TCP can then get twice as "
            "much through as it should, or more. Use --clock virtual."
        )


def _platform(runs: Iterable[Record]) -> Iterator[str]:
    if any(run.get("tcp_timers") == "minimum scaled" for run in runs):
        yield (
            "This kernel cannot scale TCP's longest retransmission timer (Linux 6.15 can). Above speed 1, recovery "
            "from a long flood or outage may be too slow; confirm such results with --clock virtual."
        )
    if any(run.get("tcp_timers") == "unscaled" for run in runs):
        yield ("Real hosts' TCP timers and own delays do not scale with the speed; confirm results with --speed 1.")
    if unshaped := sorted({name for run in runs for name in run.get("unshaped_links", ())}):
        yield (f"The inventory names no interface for {', '.join(unshaped[:6])}, so the scenario's rates do not apply.")
    if any(
        run.get("hosts") and run["congestion_control"] != run["scenario"]["topology"]["congestion_control"]
        for run in runs
    ):
        yield ("The hosts' congestion control is not the scenario's. It was left as it is.")


def cautions(results: Results) -> list[str]:
    runs, notes = results.runs.values(), results.study["layout"].get("notes", [])
    return [
        *notes,
        *_losses(results),
        *_versions(results),
        *_viewers(results),
        *_live(results),
        *_chance(results),
        *_light_floods(runs),
        *_assumptions(runs),
        *_platform(runs),
    ]
