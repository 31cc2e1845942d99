"""docs/metrics.md, from the table of metrics, the types of the CSV files' rows, and the code that computes them."""

from collections.abc import Iterable, Iterator, Mapping

from scripts.manual.markdown import attribute_docstrings, details, page
from scripts.markdown_table import table
from testbed.accounting import feeds, liveness, qoe, replays, viewing
from testbed.accounting.metrics import CACHE_METRICS, ENDED, METRICS, Metric
from testbed.accounting.sessions import SegmentRow
from testbed.analysis.belady import BeladyRow
from testbed.analysis.decisions import DecisionRow
from testbed.analysis.flows import FlowRow
from testbed.analysis.nodes_and_links import CacheRow, LinkRow
from testbed.analysis.run_rows import LABELS
from testbed.analysis.windows import mos_by_minute
from testbed.arena import scores
from testbed.roles.replay import RequesterRole

PAGE = "docs/metrics.md"

_OPENING = """# Metrics

This page explains each column of a result folder's CSV files, in the [words of this project](concepts.md). The ones
that you will need most are `hit_rate`, `bitrate_mbps`, `stall_s`, and `qoe_lin`, which is the bitrate less penalties
for stalls and switches. Read `hit_rate` beside `ready_hit_rate`, since a hit may have waited as long as a miss would.

During a run the nodes only record events. Every metric is computed afterwards from those logs, so you can
[add one of your own](how-to/use-python.md), even to old runs. Manifests and init segments count in no hit rate and in
no sum of bytes. What arrives during a `warmup` counts in no metric, unless this page says otherwise. Of a stall or a
start-up that begins in the warm-up, only the rest counts."""
_LABELS = """## Which row is it?

`summary.csv` has these columns, and one more for each swept key. With named systems, `system` is one of those. The
other files of a result folder start with the ones that apply to their rows."""
_SUMMARY = f"""## `summary.csv`

There is a row for each run and client, invalid runs included. A client's metrics are of video alone, unless they say
otherwise. The column `{ENDED}` says how the session ended: `finished`, `left` or `gave-up`."""
_EDGE_GROUPS = """### Edge groups

In an [edge group](papers/dsmc.md), waiting for another edge's fetch is a miss too. All of these columns but the first
are of the whole run."""
_TRIALS = """## `trials.csv`

[`testbed tune`](commands.md#testbed-tune) writes a row for each `trial`, of which 0 is the untuned setting. It has a
column for each varied key. The next is named after the metric, and is its mean on the tuning half. `failure` says why a
trial has no mean."""
_OTHER_FILES = """## Other files

The CSV files in `tables/` hold the numbers of the report's tables. `p1203/index.csv` gives the `file` of each `folder`,
`run` and `client`, and under `doubts` what had to be assumed for it. The files of `testbed train` are described with
[the LFBM paper](papers/lfbm.md)."""


def _metrics_table(metrics: Iterable[Metric]) -> str:
    rows = [[f"`{each.name}`", each.unit, each.better, each.meaning] for each in metrics]
    return table(["Column", "Unit", "Better", "Meaning"], rows)


def _topic_table(topic: str) -> str:
    return _metrics_table(metric for metric in METRICS.values() if metric.topic == topic)


def _columns_table(meanings: Mapping[str, str]) -> str:
    return table(["Column", "Meaning"], [[f"`{name}`", meaning] for name, meaning in meanings.items()])


def _file_section(name: str, row_type: type) -> Iterator[str]:
    """Yields a file's heading, the first thing that its row type says of it, its columns, and then the rest."""
    first, _, rest = details(row_type).partition("\n\n")
    yield f"## `{name}`"
    yield first
    yield _columns_table(attribute_docstrings(row_type))
    yield rest


def _arena_section() -> Iterator[str]:
    yield "## `arena.csv`"
    yield "[`testbed arena`](commands.md#testbed-arena) writes a row for each draw and system."
    metrics = "`, `".join(scores.METRICS)
    yield _columns_table(
        {
            "draw": "The draw's seed.",
            "family": "The kind of scenario that it is.",
            "system": "Your policy, or a baseline.",
            metrics: "As in `summary.csv`, as means over the run's viewers. Empty if the run failed.",
            "failure": "Why the run failed.",
            "all_stored_qoe_lin": "The QoE with a cache that holds every title from the start. Empty for live streams.",
        }
    )


def _paragraphs() -> Iterator[str]:
    yield from (_OPENING, _LABELS, _columns_table(LABELS))
    yield from (_SUMMARY, _topic_table("general"))
    yield "### QoE"
    yield from map(details, (qoe.linear, qoe.logarithmic, qoe.mos, qoe.twitch))
    yield from ("### Short sessions", details(viewing))
    yield from ("### Live streams", details(liveness), _topic_table("live"))
    yield from ("### Feeds", _topic_table("feeds"), details(feeds))
    yield from (_EDGE_GROUPS, _topic_table("edge groups"))
    yield from ("### Replayed logs", details(replays), _metrics_table(RequesterRole.metrics))
    yield from _file_section("segments.csv", SegmentRow)
    yield from _file_section("caches.csv", CacheRow)
    yield _metrics_table(CACHE_METRICS.values())
    yield from _file_section("links.csv", LinkRow)
    yield from _file_section("flows.csv", FlowRow)
    yield from _file_section("decisions.csv", DecisionRow)
    yield from _file_section("belady.csv", BeladyRow)
    yield from ("## `minutes.csv`", details(mos_by_minute))
    yield from _arena_section()
    yield from (_TRIALS, _OTHER_FILES)


def render() -> str:
    return page("the docstrings and tables that scripts/manual/metrics.py names", _paragraphs())
