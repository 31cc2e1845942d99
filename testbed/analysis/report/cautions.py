"""What a reader must know before trusting a report's numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from dashcore.plugins.finding import label_of
from testbed.analysis.estimates import sampled_columns
from testbed.analysis.report.comparisons import left_out
from testbed.analysis.report.tables import LATE_MARK, condition_label, telling_columns
from testbed.analysis.results import Results
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.resolved import differing_keys
from testbed.folder.result_folder import Record, missed_deadline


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
    simulated = [run["scenario"] for run in runs if run["backend"] == "sim"]
    if ignored := sorted({key for scenario in simulated for key in scenario.get("simulator_ignores", ())}):
        yield f"The simulator ignored {', '.join(ignored)}, as the scenario's key simulator_ignores allows."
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
        clients = run["scenario"]["clients"]
        unhinted = run["scenario"].get("origin", {}).get("hints", "none") == "none"
        if (
            unhinted
            and any(node.get("prefetch") == "nor" for node in run["graph"]["nodes"])
            and all(each.get("announce", False) is False and each["player"] == "testbed" for each in clients)
        ):
            yield "No viewer announces its next request, so nor prefetches nothing. Leave the key announce out."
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


def _identical_repeats(results: Results) -> Iterator[str]:
    table = results.means(metrics=["segments"])
    repeats = results.summary.groupby(results.conditions, sort=False, dropna=False)["repeat"].nunique().to_numpy()
    if identical := ((repeats > 1) & (table["runs"] > 1) & (table["samples"] == 1)).sum():
        yield (
            f"In {identical} of {len(table)} conditions all repeats gave the same results, so they count as one sample "
            "and have no interval. Real packets always vary a little: confirm a close result with --clock virtual."
        )


def _pooled(results: Results) -> Iterator[str]:
    """Runs of one condition can differ where a study's scenarios share a name, or where old runs were kept."""
    rows = results.summary[results.summary["valid"]].drop_duplicates("run")
    for values, own in rows.groupby(results.conditions, dropna=False, sort=False):
        runs = [results.runs[run] for run in own["run"]]
        versions = {(run["point"], run.get("code_digest")): run["scenario"] for run in runs}
        keys = differing_keys(versions.values()) if len(versions) > 1 else []
        # With no cache of ours, the policies of a sweep are all the same.
        has_our_cache = own["cache_kind"].str.contains("testbed").any()
        if keys := [key for key in keys if has_our_cache or not key.startswith("cache.")]:
            yield (
                f"The means of {condition_label(results.conditions, values)} pool runs that differ in "
                f"{', '.join(keys[:5])}. Give each scenario a name of its own, and run it into a new folder."
            )
            return


def _own_evictions(results: Results) -> Iterator[str]:
    if "cache.eviction" in results.conditions or "prefetch" not in telling_columns(results):
        return
    policies: defaultdict[str, dict[str, None]] = defaultdict(dict)
    ours = results.summary[results.summary["cache_kind"] == "testbed"].drop_duplicates("run")
    for run, prefetch in zip(ours["run"], ours["prefetch"], strict=True):
        scenario = results.runs[run]["scenario"]
        if scenario["topology"]["kind"] != "edge-group":
            policies[label_of(scenario["cache"]["eviction"])][prefetch] = None
    if len(policies) > 1:
        listed = "; ".join(f"{eviction} for {', '.join(names)}" for eviction, names in policies.items())
        yield f"The policies differ in their eviction too: {listed}. The key cache.eviction gives all the same."


def _earlier_defaults(results: Results) -> Iterator[str]:
    if "commands" not in results.study and has_earlier_defaults(results.study):
        yield (
            "An earlier release made these runs, with the defaults of its time, and their QoE keeps its stall costs. "
            "docs/upgrading.md says what has moved."
        )


def _speed(runs: Iterable[Record]) -> Iterator[str]:
    """Such runs go in real time unless the user gives a speed. Those of release 0.2 named only a light flood."""
    needs = Counter[str]()
    for run in runs:
        need = "a light flood" if run.get("lightly_flooded_bps") else run.get("needs_real_time")
        if need and run["valid"] and run["speed"] > 1:
            needs[need] += 1
    for need, count in needs.items():
        yield f"{count} runs were sped up although they have {need}. Leave --speed out, or use --clock virtual."


def _platform(runs: Iterable[Record]) -> Iterator[str]:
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
        *_identical_repeats(results),
        *_pooled(results),
        *_own_evictions(results),
        *left_out(results),
        *_speed(runs),
        *_assumptions(runs),
        *_earlier_defaults(results),
        *_platform(runs),
    ]
