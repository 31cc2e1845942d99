"""What a reader must know before trusting a report's numbers.

Each function looks for one kind of trouble, and yields a sentence for what it finds. `cautions` calls them in order.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from dashcore.plugins.names import label_of
from testbed.analysis.estimates import sampled_columns
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import simulator_errors
from testbed.analysis.report.comparisons import contender, left_out
from testbed.analysis.report.tables import LATE_MARK, condition_label, varying_conditions
from testbed.analysis.systems import names_systems
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.resolved import differing_keys
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.planning.sweeping.fingerprint import DIGEST_LENGTH


def _losses(results: ResultFrames) -> Iterator[str]:
    """Tells of runs that are invalid, missing or were tried again."""
    runs = results.records.values()
    invalid = sum(not run.valid for run in runs)
    if invalid:
        yield f"{invalid} of {len(runs)} runs are invalid, and enter no mean."
    late = sum(run.missed_deadline for run in runs)
    if late:
        yield (
            f"{late} of them missed the deadline. Those are the slowest, so each mean that lost one is too good, "
            f"and is marked {LATE_MARK}. The key deadline allows more time."
        )
    if len(runs) < results.study["runs"]:
        yield f"{results.study['runs'] - len(runs)} of {results.study['runs']} runs have not been done."
    retried = [run for run in runs if run.earlier_attempts and run.valid]
    if retried:
        yield f"{len(retried)} of {len(runs)} runs fell behind at first, and were done again with less load."


def _failed_systems(results: ResultFrames) -> Iterator[str]:
    """Names each system that has invalid runs, with the first cause, and says so if that changed the baseline."""
    key = SYSTEM if SYSTEM in results.summary else contender(results)
    runs = results.summary.drop_duplicates("run")
    if key != SYSTEM and not (names_systems(key) and runs[key].nunique() > 1):
        return
    keys = [each for each in ("folder", key) if each in runs]
    for values, own in runs.groupby(keys, sort=False):
        reasons = own["reason"][~own["valid"]]
        if len(reasons):
            name = condition_label(keys, values)
            yield f"The system {name} failed in {len(reasons)} of its {len(own)} runs: {reasons.iloc[0]}"
    first = runs[key].iloc[0]
    if pd.notna(first) and results.baseline(key) != first:
        yield f"The baseline {first} has no valid run, so the differences are from {results.baseline(key)}."


def _equal_systems(results: ResultFrames) -> Iterator[str]:
    """Tells of systems that are the same in all but their names, as a tie between them says nothing."""
    digests: defaultdict[str, set[str]] = defaultdict(set)
    for run in results.records.values():
        if SYSTEM in run.swept and run.valid:
            digests[run.swept[SYSTEM]].add(run.point[:DIGEST_LENGTH])
    names: defaultdict[frozenset[str], list[str]] = defaultdict(list)
    for name, own in digests.items():
        names[frozenset(own)].append(name)
    for equal in names.values():
        if len(equal) > 1:
            yield f"The systems {' and '.join(equal)} have the same settings, and differ only in their names."


def _changed_speeds(runs: Iterable[RunRecord]) -> Iterator[str]:
    """Tells if the runs of one point were tried at several speeds."""
    valid = [run for run in runs if run.valid]
    speeds_by_point: defaultdict[str, set[float]] = defaultdict(set)
    for run in valid:
        tried = [run.speed, *(attempt["speed"] for attempt in run.earlier_attempts)]
        speeds_by_point[run.point].update(speed for speed in tried if speed)
    if any(len(speeds) > 1 for speeds in speeds_by_point.values()):
        counts = Counter(run.speed for run in valid if run.speed)
        listed = ", ".join(f"{count} at speed {speed:g}" for speed, count in sorted(counts.items()))
        yield f"Not all runs kept their planned speed: the means are of {listed}. The column speed has each run's."


def _has_mixed_versions(runs: list[RunRecord]) -> bool:
    """Tells whether the testbed's code, or any one file of the user's, was not the same for all these runs."""
    products = {run.code["product"] if run.code else "" for run in runs}
    if len(products) > 1 or any("+" in product for product in products):
        return True
    digests_by_path: defaultdict[str, set[str]] = defaultdict(set)
    for run in runs:
        if run.code:
            for path, digest in run.code["files"].items():
                digests_by_path[path].add(digest)
    return any(len(digests) > 1 for digests in digests_by_path.values())


def _versions(results: ResultFrames) -> Iterator[str]:
    """Tells of folders whose runs came from different code, or from a release that counted differently."""
    by_folder: defaultdict[str, list[RunRecord]] = defaultdict(list)
    for name, run in results.records.items():
        if run.valid:
            by_folder[name.rpartition("/")[0]].append(run)
    for folder, runs in by_folder.items():
        if _has_mixed_versions(runs):
            counts = Counter(run.code_digest or "an earlier release" for run in runs)
            listed = ", ".join(f"{count} from {digest}" for digest, count in counts.most_common(4))
            place = f" in {folder}" if folder else ""
            yield (
                f"Versions are mixed{place}: the runs come from different code or files ({listed}). "
                "A new --out gives runs of one version."
            )
        if any(run.code is None and _has_untimed_nginx(run) for run in runs):
            yield "An earlier release made these runs with nginx, so their origin bytes include the warm-up."


def _has_untimed_nginx(run: RunRecord) -> bool:
    scenario = run.scenario
    if run.backend == "sim" or scenario.get("warmup", "0s") == "0s":
        return False
    return bool(scenario["cache"]["kind"] == "nginx" or scenario["topology"]["kind"] == "edge-group")


def _assumptions(runs: Collection[RunRecord], study: Mapping[str, Any]) -> Iterator[str]:
    """Tells what the runs assumed or ignored, since the scenario or the backend left it open."""
    yield from dict.fromkeys(note for run in runs for note in run.notes)
    simulated = [run.scenario for run in runs if run.backend == "sim"]
    ignored = sorted({key for scenario in simulated for key in scenario.get("simulator_ignores", ())})
    if "queue" in ignored and not has_earlier_defaults(study):
        ignored.remove("queue")  # A scenario may still allow that, but the simulator has queues.
    if ignored:
        yield f"The simulator ignored {', '.join(ignored)}, as the scenario's key simulator_ignores allows."
    for link, delay_s in sorted({each for run in runs for each in run.assumed_delays_s.items()}):
        yield f"The flooded link {link} states no delay, so {1000 * delay_s:g} ms each way is assumed."
    yield from _trace_notes(runs)
    missing = sum(run.missing_segments for run in runs)
    if missing:
        yield f"{missing} times the server lacked a track's last segment, and the track ended before it."


def _trace_notes(runs: Iterable[RunRecord]) -> Iterator[str]:
    """Yields each note on how traces were read once, after the first file that it is about."""
    files_by_note: defaultdict[str, set[str]] = defaultdict(set)
    for run in runs:
        for reading in run.trace_readings or ():
            if reading["note"] and reading["files"]:
                files_by_note[reading["note"]].update(reading["files"])
    for note, files in sorted(files_by_note.items()):
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        yield f"{min(files)}{more}: {note}"


def _viewers(results: ResultFrames) -> Iterator[str]:
    """Tells of viewers who are missing from means, and of viewers who give a policy nothing to work with."""
    rows = results.summary[results.summary["valid"]]
    gone = rows[rows["ended"] == "gave-up"]
    if len(gone):
        yield (
            f"{len(gone)} of {len(rows)} viewers gave up, {gone['bitrate_mbps'].isna().sum()} of them before they saw "
            "anything. Quality is of what was watched, so read it beside gave_up_rate and watched_share."
        )
    unscored = (rows["vmaf"].isna() & rows["bitrate_mbps"].notna()).sum()
    if unscored and rows["vmaf"].notna().any():
        yield f"{unscored} viewers watched a title that has no scores, and enter no mean of VMAF."
    if any(_has_idle_nor(run) for run in results.records.values()):
        yield "No viewer announces its next request, so nor prefetches nothing. Leave the key announce out."


def _has_idle_nor(run: RunRecord) -> bool:
    """Tells whether a cache has the policy `nor`, while neither the origin nor a viewer names a next object."""
    has_nor = any(node.get("prefetch") == "nor" for node in run.nodes)
    has_hints = run.scenario.get("origin", {}).get("hints", "none") != "none"
    may_announce = any(
        client.get("announce", False) is not False or client["player"] != "testbed"
        for client in run.scenario["clients"]
    )
    return has_nor and not has_hints and not may_announce


def _live(results: ResultFrames) -> Iterator[str]:
    """Explains the figures that read differently for a live stream."""
    if results.summary["live_latency_s"].isna().all():
        return
    text = "Live latency is how far the picture is behind the live edge, and latency is the time that a request takes."
    if len(results.caches):
        text += (
            " A request that joins another viewer's fetch is a miss, so few hits are usual at the live edge. "
            "Origin bytes show what a cache saves."
        )
    yield text


def _chance(results: ResultFrames) -> Iterator[str]:
    """Tells if a flood was met only once."""
    runs = results.records.values()
    flooded = any(flow["protocol"] == "udp" for run in runs for flow in run.scenario["traffic"])
    if flooded and len(results.summary.drop_duplicates(sampled_columns(results.summary))) == 1:
        yield "What TCP gets through a flood is largely chance, so one repeat says little. --repeats 5 gives intervals."


def _drawn_traces(results: ResultFrames) -> Iterator[str]:
    """Tells what an interval covers if links draw their traces, since all repeats draw from the same ones."""
    limit = "Every repeat draws from the same traces, so an interval over repeats holds for those traces only."
    if results.study["layout"].get("draws_traces"):
        yield (
            "In the study's own tables, figures and claims, each trace counts equally and is the unit of the "
            f"intervals. The headline and the general tables have the repeat as their unit. {limit}"
        )
    elif len(results.links):
        traces = results.links.groupby([*results.conditions, "link"], dropna=False)["trace"].nunique()
        if (traces > 1).any():
            yield f"{limit} Sweep a link's key trace over the folder, and the trace is the unit."


def _identical_repeats(results: ResultFrames) -> Iterator[str]:
    """Tells of conditions whose repeats all gave the same results."""
    table = results.means(metrics=["segments"])
    repeats = results.summary.groupby(results.conditions, sort=False, dropna=False)["repeat"].nunique().to_numpy()
    identical = ((repeats > 1) & (table["runs"] > 1) & (table["samples"] == 1)).sum()
    if identical:
        yield (
            f"In {identical} of {len(table)} conditions all repeats gave the same results, so they count as one sample "
            "and have no interval. Real packets always vary a little: confirm a close result with --clock virtual."
        )


def _of_simulated_links(results: ResultFrames) -> Iterator[str]:
    """Tells what the simulator's model of links leaves in doubt. A replayed log does not use it."""
    yield from _identical_repeats(results)
    yield from simulator_errors.cautions(results)


def _of_replays(results: ResultFrames) -> Iterator[str]:
    """Tells how to read the rates of a replayed log."""
    caches = results.caches[results.caches["valid"]]
    has_more_hits = caches["hit_rate"] > caches["belady_hit_rate"]
    if (has_more_hits | (caches["byte_hit_rate"] > caches["belady_byte_hit_rate"])).any():
        yield "Belady's rule is the best only for objects of one size and with no warm-up, so a policy can pass it."
    idle = caches["cache"][caches["requests"] == 0].unique()
    if len(idle):
        yield f"No request reached {', '.join(idle[:6])}. The keys count and at say where a log's requests are made."
    table = results.means(metrics=["hit_rate"])
    if ((table["runs"] > 1) & (table["samples"] == 1)).any():
        yield "A replay draws nothing unless a policy does, so its repeats count as one sample and give no interval."


def _pooled(results: ResultFrames) -> Iterator[str]:
    """Tells if one condition's runs differ, as where scenarios share a name, or where old runs were kept."""
    rows = results.summary[results.summary["valid"]].drop_duplicates("run")
    for values, own in rows.groupby(results.conditions, dropna=False, sort=False):
        runs = [results.records[run] for run in own["run"]]
        versions = {(run.point, run.code_digest): run.scenario for run in runs}
        keys = differing_keys(versions.values()) if len(versions) > 1 else []
        # With no cache of ours, the policies of a sweep are all the same.
        has_our_cache = own["cache_kind"].str.contains("testbed").any()
        keys = [key for key in keys if has_our_cache or not key.startswith("cache.")]
        if keys:
            yield (
                f"The means of {condition_label(results.conditions, values)} pool runs that differ in "
                f"{', '.join(keys[:5])}. Give each scenario a name of its own, and run it into a new folder."
            )
            return


def _own_evictions(results: ResultFrames) -> Iterator[str]:
    """Tells if the prefetch policies of a sweep each brought their own eviction. Named systems may differ in theirs."""
    if "cache.eviction" in results.conditions or "prefetch" not in varying_conditions(results):
        return
    ours = results.summary[results.summary["cache_kind"] == "testbed"].drop_duplicates("run")
    groups = [own for _, own in ours.groupby(SYSTEM, sort=False)] if SYSTEM in ours else [ours]
    for runs in groups:
        policies = _policies_by_eviction(results, runs)
        if len(policies) > 1:
            listed = "; ".join(f"{eviction} for {', '.join(names)}" for eviction, names in policies.items())
            yield f"The policies differ in their eviction too: {listed}. The key cache.eviction gives all the same."
            return


def _policies_by_eviction(results: ResultFrames, runs: pd.DataFrame) -> dict[str, dict[str, None]]:
    policies: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for run, prefetch in zip(runs["run"], runs["prefetch"], strict=True):
        scenario = results.records[run].scenario
        if scenario["topology"]["kind"] != "edge-group":
            policies[label_of(scenario["cache"]["eviction"])][prefetch] = None
    return policies


def _earlier_defaults(results: ResultFrames) -> Iterator[str]:
    """Tells if this is one folder, and an earlier release made it."""
    if "commands" not in results.study and has_earlier_defaults(results.study):
        yield (
            "An earlier release made these runs, with the defaults of its time, and their QoE keeps its stall costs. "
            "docs/upgrading.md says what has moved."
        )


def _speed(runs: Iterable[RunRecord]) -> Iterator[str]:
    """Tells of runs that need real time, and that the user sped up. Release 0.2 named only a light flood."""
    needs = Counter[str]()
    for run in runs:
        need = "a light flood" if run.lightly_flooded_bps else run.needs_real_time
        if need and run.valid and run.speed and run.speed > 1:
            needs[need] += 1
    for need, count in needs.items():
        yield f"{count} runs were sped up although they have {need}. Leave --speed out, or use --clock virtual."


def _platform(runs: Collection[RunRecord]) -> Iterator[str]:
    """Tells where real hosts did not behave as the scenario says."""
    if any(run.tcp_timers == "unscaled" for run in runs):
        yield "Real hosts' TCP timers and own delays do not scale with the speed; confirm results with --speed 1."
    if unshaped := sorted({name for run in runs for name in run.unshaped_links}):
        yield f"The inventory names no interface for {', '.join(unshaped[:6])}, so the scenario's rates do not apply."
    if any(run.hosts and run.congestion_control != run.scenario["topology"]["congestion_control"] for run in runs):
        yield "The hosts' congestion control is not the scenario's. It was left as it is."


def cautions(results: ResultFrames) -> list[str]:
    """Returns all the sentences that apply to these results."""
    runs = results.records.values()
    sentences = [
        *results.study["layout"].get("notes", []),
        *_losses(results),
        *_failed_systems(results),
        *_equal_systems(results),
        *_changed_speeds(runs),
        *_versions(results),
        *_viewers(results),
        *_live(results),
        *_chance(results),
        *_drawn_traces(results),
        *(_of_replays(results) if results.replays_logs else _of_simulated_links(results)),
        *_pooled(results),
        *_own_evictions(results),
        *left_out(results),
        *_speed(runs),
        *_assumptions(runs, results.study),
        *_earlier_defaults(results),
        *_platform(runs),
    ]
    return [results.file_labels.text(sentence) for sentence in sentences]
