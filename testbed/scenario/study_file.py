"""What a user may write in a study's file. `testbed.study` turns it into points."""

from typing import Any, Literal

from pydantic import Field

from testbed.scenario.values import Section

Table = dict[str, Any]
"""A table whose keys are checked by the code that reads them."""


class StudyPart(Section):
    """Each `[[parts]]` table of a study runs some scenarios. A condition that several parts have is run once."""

    scenarios: list[str]
    """Files beside the study, or the names of built-in scenarios."""
    set: Table = {}
    """Keys for this part, which overrule the study's `set`. The command's `--set` overrules both."""
    systems: Table | None = None
    """The systems of this part. Left out, it is the study's."""
    only: Literal["mininet", "sim", "ssh", "real"] | None = None
    """The part runs only on this backend. `"real"` stands for any but the simulator."""
    traces: str | None = None
    """Internal: the key that sweeps over the folder of `--traces`, with one repeat for each trace."""
    draws_traces: bool = False
    """Internal: whether access links draw from those traces of `--traces` on which no model in use was trained."""


class StudyFile(Section):
    """A study is a TOML file that runs several scenarios into one result folder, with `testbed reproduce FILE`. Its
    paths start from its own folder. The keys that are marked as internal serve the built-in studies in
    `testbed/studies/`, and may change."""

    name: str = ""
    """Internal: `testbed pack` writes it, but a study always goes by the name of its file."""
    title: str | None = None
    """The report's title. Left out, it is the file's name."""
    source: str = ""
    """A text for the top of the report."""
    backend: Literal["mininet", "sim", "ssh"] = "mininet"
    """Where the study runs, unless the command names another backend."""
    clock: Literal["real", "virtual"] = "real"
    """Mininet's clock, unless the command names another."""
    set: Table = {}
    """Keys for all scenarios, such as `{ "cache.prefetch" = ["none", "smart"] }`. A list is a [sweep](#sweeps), and a
    single value needs no brackets."""
    systems: Table | None = None
    """The [systems](#systems) to compare, in place of the scenarios' own."""
    parts: list[StudyPart] = Field(min_length=1)
    """The scenarios to run."""
    score: str | None = None
    """Internal: the metric by which systems are ranked. Left out, it is the column `qoe_lin`."""
    notes: list[str] = []
    """Internal: remarks for the report."""
    where: Table = {}
    """Internal: the conditions to which claims and figures keep."""
    summaries: list[Table] = []
    """Internal: the report's tables of means."""
    tables: list[Table] = []
    """Internal: a paper's tables, with the figures that it published."""
    figures: list[Table] = []
    """Internal: a paper's figures."""
    claims: list[Table] = []
    """Internal: the statements that the report tests."""
    claims_title: str | None = None
    """Internal: the heading above the claims."""
