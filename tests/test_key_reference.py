"""docs/scenarios.md is current, has every key, and shows defaults that are the real ones."""

import copy
import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from dashcore.errors import InputError
from scripts.manual import keys
from scripts.manual.key_rows import row_of
from testbed.backends import CLOCKS, NAMES
from testbed.backends.ssh.inventory import Inventory
from testbed.planning.checked import CheckedScenario
from testbed.planning.sweeping.dotted_keys import assign
from testbed.planning.sweeping.fingerprint import fingerprint_of
from testbed.planning.sweeping.sweep import expand
from testbed.scenario.schema import Scenario
from testbed.scenario.study_file import StudyFile
from testbed.scenario.toml_tables import validate_as
from testbed.scenario.values import Section
from testbed.study import paper_study
from tests.commands import ROOT

TEXT = (ROOT / keys.PAGE).read_text("utf-8")
GRAPH = """
    [topology]
    kind = "graph"
    nodes = [{ name = "origin", role = "origin" }, { name = "a" }, { name = "b" }]
    links = [{ between = ["origin", "a"] }, { between = ["origin", "b"] }]
"""
STUDY = 'parts = [{ scenarios = ["single-10s"] }]'
PLACES = {
    "Top level": (CheckedScenario, "", ""),
    "Topology": (CheckedScenario, "topology.", ""),
    "Links": (CheckedScenario, "topology.access.", ""),
    "Markov chains": (CheckedScenario, "topology.access.markov.", 'topology.access.markov.max = "3Mbit"'),
    "Cache": (CheckedScenario, "cache.", ""),
    "Clients": (CheckedScenario, "clients.", ""),
    "Feeds": (CheckedScenario, "clients.feed.", "clients = [{ feed = {} }]"),
    "Moves": (CheckedScenario, "clients.moves.", 'clients = [{ moves = [{ at = "9s", to = "b" }] }]' + GRAPH),
    "Catalogue": (CheckedScenario, "catalogue.", "[catalogue]"),
    "Traffic": (CheckedScenario, "traffic.", 'traffic = [{ rate = "1Mbit", duration = "1s" }]'),
    "Edges": (CheckedScenario, "edges.", 'topology.kind = "edge-group"'),
    "Origin": (CheckedScenario, "origin.", ""),
    "Studies": (StudyFile, "", STUDY),
    "Parts": (StudyFile, "parts.", STUDY),
    "Inventories": (Inventory, "", "[hosts]"),
}
"""By heading: the kind of file, the start of the table's dotted keys, and a file that has the table."""


def rows_by_heading():
    """Reads the page as a user does. Each heading has, by key, what it takes, its default and its meaning."""
    found = {}
    for heading, text in re.findall(r"^##+ (.*)\n((?:(?!##).*\n)*)", TEXT, re.MULTILINE):
        rows = re.findall(r"^\| `(\w+)` \| (.*) \| (.*) \| (.*) \|$", text, re.MULTILINE)
        found[heading] = {key: cells for key, *cells in rows}
    return found


def tables_in(hint):
    if isinstance(hint, type) and issubclass(hint, Section):
        yield hint
        for field in hint.model_fields.values():
            yield from tables_in(field.annotation)
    for argument in get_args(hint):
        yield from tables_in(argument)


ROWS = rows_by_heading()
TYPED_DEFAULTS = [
    (heading, key, default.strip("`"))
    for heading, rows in ROWS.items()
    for key, (_, default, _) in rows.items()
    if re.fullmatch("`[^`]*`", default)
]


def test_the_page_is_current():
    assert keys.render() == TEXT, "run 'make docs'"


def test_every_key_of_the_schema_is_on_the_page_with_a_meaning():
    tables = {table for top in (Scenario, StudyFile, Inventory) for table in tables_in(top)}
    assert len(tables) > 25
    for table in tables:
        shown = {}
        for each in table.__mro__[: table.__mro__.index(Section)]:
            shown |= ROWS[keys.PART_OF_TABLE[each].title]
        assert shown.keys() == table.model_fields.keys()
        for key, (takes, _, meaning) in shown.items():
            assert takes and meaning.endswith("."), key


def test_a_key_without_a_meaning_stops_the_page():
    class Unexplained(Section):
        speed: int = 1

    with pytest.raises(ValueError, match=r"Unexplained\.speed needs a docstring"):
        row_of(Unexplained, "speed", {})


def test_a_default_that_is_typed_in_changes_nothing():
    assert len(TYPED_DEFAULTS) > 60
    for heading, key, typed in TYPED_DEFAULTS:
        kind, prefix, text = PLACES[heading]
        document = tomllib.loads(text)
        if kind is CheckedScenario:
            document["name"] = "defaults"
        stated = copy.deepcopy(document)
        assign(stated, prefix + key, tomllib.loads(f"value = {typed}")["value"])
        assert stated != document
        left_out = validate_as(kind, document, Path())
        typed_in = validate_as(kind, stated, Path())
        assert typed_in.model_dump() == left_out.model_dump(), prefix + key
        if kind is CheckedScenario:
            assert fingerprint_of(typed_in) == fingerprint_of(left_out), prefix + key


def test_the_examples_of_a_sweep_and_of_systems_give_their_conditions():
    examples = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", TEXT, re.DOTALL)]
    assert [len(expand({"name": "example"} | each, Path(), {})) for each in examples] == [4, 3]


def test_a_study_takes_every_backend_and_clock():
    assert set(get_args(StudyFile.model_fields["backend"].annotation)) == set(NAMES)
    assert set(get_args(StudyFile.model_fields["clock"].annotation)) == set(CLOCKS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"repeats = 5\n{STUDY}", "key 'repeats'"),
        (f'{STUDY}\n[sweep]\n"cache.alpha" = [0.5, 0.9]', "key 'sweep'"),
        ('[[parts]]\nscenarios = ["single-10s"]\nsets = { repeats = 5 }', "parts.1: .*did you mean 'set'"),
        ('[[parts]]\nscenarios = ["single-10s"]\nonly = "simulator"', "parts.1.only: must be"),
        (f'backend = "virtual"\n{STUDY}', "backend: must be"),
        ('title = "Nothing"', r"needs \[\[parts\]\]"),
    ],
)
def test_a_study_refuses_what_the_page_does_not_list(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        paper_study(str(tmp_path / "study.toml"), {})
