"""The tables of a hierarchy: by tier, by cache and by link."""

import math
from collections.abc import Iterator

import pandas as pd

from testbed.analysis.estimates import LATE, means, sampled_columns
from testbed.analysis.report.tables import Table, table_of, telling_columns
from testbed.analysis.results import Results

_METRICS = ["requests", "hit_rate", "ready_hit_rate", "byte_hit_rate", "prefetch_requests"]
_METRICS += ["received_bytes", "sent_bytes", "wasted_bytes"]
_WEIGHTS = {"hit_rate": "requests", "ready_hit_rate": "requests", "byte_hit_rate": "requested_bytes"}
_MAX_CACHES = 20


def by_tier(caches: pd.DataFrame, keep: list[str]) -> pd.DataFrame:
    """A row for each run and tier, in which each request has the same weight, whichever cache it went to."""
    weighted = caches.assign(**{rate: caches[rate] * caches[weight] for rate, weight in _WEIGHTS.items()})
    labels = list(dict.fromkeys([*keep, "run", "valid", LATE, *sampled_columns(caches), "tier"]))
    sums = weighted.groupby(labels, sort=False, dropna=False)[[*_METRICS, "requested_bytes"]].sum()
    rates = {rate: sums[rate] / sums[weight].replace(0, math.nan) for rate, weight in _WEIGHTS.items()}
    return sums.assign(**rates).reset_index().sort_values("tier", kind="stable")


def hierarchy_tables(results: Results) -> Iterator[Table]:
    caches, keys = results.caches, telling_columns(results)
    if caches.empty or not (most := caches.groupby("run").size().max()) > 1:
        return
    in_order = results.summary[keys].drop_duplicates()
    numbers = in_order.merge(means(by_tier(caches, keys), [*keys, "tier"], _METRICS), on=keys)
    title = "Caches by tier: tier 1 is asked only by viewers, and each higher tier by the one below"
    yield table_of("by-tier", title, numbers, [*keys, "tier"], _METRICS)
    if most <= _MAX_CACHES and not results.study["layout"].get("summaries"):
        by = [*keys, "cache"]
        yield table_of("by-cache", "Means by cache", means(caches, by, _METRICS), by, _METRICS)


def link_lines(record: dict[str, list[list[str]]], loads: pd.DataFrame) -> list[list[str]]:
    """One run's links in words, the busiest first."""
    rows = loads.assign(label=[label for *_, label in record["topology"]][: len(loads)])
    rows = rows.sort_values(["load", "media_bytes"], ascending=False, kind="stable")
    return [
        [row.link, row.upper, row.lower, row.label, f"{row.media_bytes / 1e6:.1f}"]
        + ["n/a" if math.isnan(value) else f"{value:.1f}" for value in (row.media_mbps, row.load)]
        for row in rows.itertuples()
    ]
