"""The page of the LFBM paper: its list matches the study's file, and its sentences match the kept results.

When a new measurement fails a test of a finding, rewrite the page's sentence, and then the test.
"""

import re
import tomllib

from benchmarks.reference import lfbm
from testbed.study import built_in_studies
from tests.pages import DOCS

PAGE = (DOCS / "papers" / "lfbm.md").read_text()
LISTED = dict(re.findall(r"^\| ((?:Figure|Table) \d+) \| .* \| (.*) \|$", PAGE, re.MULTILINE))


def listed_files():
    return set(re.findall(r"`([\w/-]+\.(?:csv|svg))`", " ".join(LISTED.values())))


def test_each_table_and_figure_is_listed_with_its_file_or_a_reason():
    assert set(LISTED) == {*(f"Figure {each}" for each in range(1, 17)), *(f"Table {each}" for each in range(1, 5))}
    assert all(answer.startswith(("`", "None: ")) for answer in LISTED.values())
    study = built_in_studies()["lfbm"]
    produced = {f"tables/{each['name']}.csv": each["title"] for each in study["tables"]}
    produced |= {f"figures/{each['name']}.svg": each["title"] for each in study["figures"]}
    # The first figure is from the scenario oscillation. The test of a training looks for the files without a folder.
    assert {name for name in listed_files() if "/" in name} == {*produced, "figures/bitrate.svg"}
    for name, title in produced.items():
        kind, numbers = re.search(r"(Figure|Table)s? (\d+[a-d]?(?: and \d+)?)", title).groups()
        for number in re.findall(r"\d+", numbers):
            assert name in LISTED[f"{kind} {number}"]


def test_a_reference_part_runs_the_study_with_one_of_its_scenarios():
    whole = built_in_studies()["lfbm"]
    for scenario in "lfbm-lab", "lfbm-placed":
        (part,) = [each for each in whole["parts"] if each["scenarios"] == [scenario]]
        assert tomllib.loads(lfbm.study_of(scenario)) == whole | {"parts": [part]}
