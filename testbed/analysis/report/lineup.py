"""Which systems a figure or the headline table sets side by side, and on which runs.

A system is a value of the key that the report compares: a name of `[systems]`, a prefetch policy, or whatever else was
swept. Systems are only ever pooled over the conditions in which all of them have a valid run, as in the headline.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from dashcore.errors import InputError, unknown
from testbed.analysis.estimates import LATE, sampled_columns
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.comparisons import contender, other_choices
from testbed.analysis.report.tables import LATE_MARK, condition_label, select

_MAX_NAMED = 2


@dataclass(frozen=True)
class Lineup:
    """Systems, and the runs on which they are compared."""

    results: ResultFrames
    """Only those runs. The column `key` of its summary has the systems' names as people see them."""
    key: str
    names: list[str]
    """The systems that have a valid run, in their order."""
    by: list[str]
    """The conditions that are shown apart, and not pooled."""
    note: str
    """What a reader must know of the runs that are left out."""

    @property
    def choices(self) -> list[str]:
        """The conditions that vary beside the system, and were chosen and not drawn."""
        return other_choices(self.results, self.key)

    def means(self, metrics: Sequence[str]) -> pd.DataFrame:
        """Returns a row of means for each system under each condition of `by`."""
        return self.results.means([*self.by, self.key], metrics)

    def differences(self, baseline: str, metrics: Sequence[str]) -> pd.DataFrame:
        """Returns the same for each other system less the baseline, in pairs."""
        return self.results.paired(self.key, baseline, self.by, metrics)

    def groups(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Returns a frame's rows under each condition of `by`, by that condition's name."""
        if not self.by:
            return {"": table}
        groups = table.groupby(self.by, sort=False, dropna=False)
        names = [condition_label(self.by, values) for values, _ in groups]
        if len(set(names)) < len(names):
            # Two traces in different folders can have one name.
            names = [", ".join(map(str, values)) for values, _ in groups]
        return {name: rows for name, (_, rows) in zip(names, groups, strict=True)}


def score_of(results: ResultFrames) -> str:
    """Returns the metric by which the headline ranks the systems."""
    return str(results.study["layout"].get("score", "qoe_lin"))


def as_list(given: Any) -> list[Any]:
    """Returns a user's one value, or their several, as a list."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | type):
        return list(given)
    return [given]


def of_the_headline(results: ResultFrames, free: Sequence[str] = ()) -> ResultFrames:
    """Returns the runs that a study's own `where` selects, which is not applied to the `free` columns."""
    where = {key: value for key, value in results.study["layout"].get("where", {}).items() if key not in free}
    chosen = select(results.summary, where)
    return replace(results, summary=chosen) if chosen["valid"].any() else results


def system_key(results: ResultFrames) -> str:
    """Returns the column that tells the systems apart. Traces and seeds are samples, and never systems."""
    results = of_the_headline(results)
    key = contender(results)
    return "prefetch" if key in sampled_columns(results.summary) else key


def _apart(results: ResultFrames, key: str) -> ResultFrames:
    """Returns the results with the systems apart, and under the names that people see."""
    apart = results.systems_apart(key)
    names = [condition_label([key], [value]) or "default" for value in apart.summary[key]]
    return replace(apart, summary=apart.summary.assign(**{key: names}))


def system_of_each_run(results: ResultFrames) -> dict[str, str]:
    """Returns the name of each run's system. The headline's systems come first, in the study's order."""
    key = system_key(results)
    headline = of_the_headline(results)
    rows = _apart(headline, key).summary
    if len(rows) < len(results.summary):
        rows = pd.concat([rows, _apart(results, key).summary])
    rows = rows.drop_duplicates("run")
    return dict(zip(rows["run"], rows[key], strict=True))


def system_name(key: str, given: Any, names: Sequence[str]) -> str:
    """Returns the name of the system that a user means by a name, a swept value or a class."""
    if isinstance(given, type):
        given = given.__name__
    for name in str(given), condition_label([key], [given]):
        if name in names:
            return name
    raise InputError(unknown("system", str(given), names))


def rows_where(summary: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """Returns the rows with these values, or with any of a list. A column or value that does not exist is refused."""
    for column, given in where.items():
        if column not in summary:
            raise InputError(unknown("column", column, summary))
        values = [each.__name__ if isinstance(each, type) else each for each in as_list(given)]
        for value in values:
            if not summary[column].isin([value]).any():
                raise InputError(unknown(column, str(value), summary[column].astype(str).unique()))
        summary = summary[summary[column].isin(values)]
    return summary


def _listed(names: Sequence[str]) -> str:
    text = "; ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        text += f"; and {len(names) - _MAX_NAMED} more"
    return text


def late_note(summary: pd.DataFrame, keys: Sequence[str]) -> str:
    """Names the conditions that lost runs to the deadline, if any did."""
    late = summary[summary[LATE]][list(keys)].drop_duplicates().to_numpy()
    if len(late) == 0:
        return ""
    names = _listed([condition_label(keys, values) for values in late])
    return f"{LATE_MARK} Runs that missed their deadline are left out, which flatters: {names}"


def _in_common(results: ResultFrames, key: str, by: Sequence[str]) -> tuple[pd.DataFrame, str]:
    """Returns the rows of the conditions in which all systems have a valid run, and a note if others exist."""
    summary = results.summary
    pooled = [each for each in results.shared_conditions(key) if each not in by]
    if not pooled:
        return summary, ""
    ran = summary[key].where(summary["valid"])
    groups = [summary[each] for each in by] or [pd.Series(0, summary.index)]
    in_group = ran.groupby(groups, dropna=False).transform("nunique")
    in_condition = ran.groupby([*groups, *(summary[each] for each in pooled)], dropna=False).transform("nunique")
    is_common = in_condition == in_group
    if is_common[summary["valid"]].all():
        return summary, ""
    if not is_common.groupby(groups, dropna=False).any().all():
        return summary, "The systems did not run under the same conditions."
    return summary[is_common], "Only the conditions in which all systems ran are included."


def line_up(
    results: ResultFrames, by: Any = None, systems: Any = None, where: Mapping[str, Any] | None = None
) -> Lineup:
    """Returns the lineup of these `systems`, or of all, on the runs that `where` selects."""
    key = system_key(results)
    where = where or {}
    by = [each for each in dict.fromkeys(as_list(by)) if each != key]
    for column in by:
        if column not in results.summary:
            raise InputError(unknown("column", str(column), results.summary))
    results = of_the_headline(results, free=[*by, *where])
    apart = _apart(results, key)
    # A setting that has gone into the systems' names has no column left to group by.
    by = [each for each in by if each in apart.summary]
    summary = apart.summary.loc[rows_where(results.summary, where).index]
    names = list(summary[key].unique())
    if systems is not None:
        names = list(dict.fromkeys(system_name(key, each, names) for each in as_list(systems)))
        summary = summary[summary[key].isin(names)]
    if not summary["valid"].any():
        raise InputError("there is no valid run to draw")

    with_a_run = set(summary[key][summary["valid"]])
    common, scope_note = _in_common(replace(apart, summary=summary), key, by)
    notes = [scope_note]
    if failed := [name for name in names if name not in with_a_run]:
        notes.append(f"No valid run: {_listed(failed)}.")
    notes.append(late_note(summary, [key]))
    return Lineup(
        results=replace(apart, summary=common[common[key].isin(with_a_run)]),
        key=key,
        names=[name for name in names if name in with_a_run],
        by=by,
        note=" ".join(filter(None, notes)),
    )


def headline_lineup(results: ResultFrames, systems: Any = None) -> Lineup:
    """Returns the lineup that the headline is about."""
    lineup = line_up(results, systems=systems)
    if lineup.key == "folder" and lineup.choices:
        # A mean over the conditions would hide a change in one policy behind a baseline that has not changed.
        return line_up(results, lineup.choices, systems)
    return lineup


def ranked(lineup: Lineup) -> list[str]:
    """Returns the systems in the headline's order: by their mean score, in which each condition has one weight."""
    metric = score_of(lineup.results)
    conditions = lineup.results.shared_conditions(lineup.key)
    table = lineup.results.means([*conditions, lineup.key], [metric])
    return list(table.groupby(lineup.key)[metric].mean().sort_values(ascending=False, kind="stable").index)
