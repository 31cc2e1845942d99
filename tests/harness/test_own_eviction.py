"""A prefetch policy that brings its own eviction rule."""

import contextlib

import pytest

import testbed
from cache_node.eviction.fifo import Fifo
from cache_node.prefetch import Pick, Prefetch
from dashcore.errors import RunError
from testbed.analysis.report.tables import all_tables
from testbed.analysis.results import load_results
from testbed.confirming import restoring
from testbed.folder.result_folder import ResultFolder
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import runs_of
from testbed.planning.sweeping.sweep import load_points
from tests.artifacts import given, simulate, unpacked, write

RULE = "from cache_node.eviction.fifo import Fifo\nclass Spent(Fifo):\n    pass\n"
SCENARIO = '[cache]\nprefetch = "code/hedge.py:Hedge"\ncapacity = "2 segments"\n'


def policy(eviction, head="", rung="session.rung"):
    return (
        f"from cache_node.prefetch import Pick, Prefetch\n{head}\n"
        f"class Hedge(Prefetch):\n    eviction = {eviction}\n"
        f"    def plan(self, session):\n        return [Pick(session.index + 1, {rung})]\n"
    )


def records(folder):
    return list(ResultFolder(folder).records().values())


@pytest.mark.parametrize(
    ("eviction", "head", "name"),
    [
        ('"hedge.py:Spent"', RULE, "/code/hedge.py:Spent"),
        ('"spent.py:Spent"', "", "/code/spent.py:Spent"),
        ("Spent", RULE, "/code/hedge.py:Spent"),
        ("(lambda: type('Made', (Spent,), {}))()", RULE, "/code/hedge.py:Hedge.eviction"),
        ("Fifo", RULE, "fifo"),
    ],
)
def test_the_rule_is_found_from_any_folder(tmp_path, eviction, head, name):
    write(tmp_path, {"s.toml": SCENARIO, "code/hedge.py": policy(eviction, head), "code/spent.py": RULE})
    [point] = load_points(tmp_path / "s.toml")
    assert point.scenario.cache.eviction.removeprefix(str(tmp_path)) == name


def test_what_is_no_rule_is_refused(tmp_path):
    write(tmp_path, {"s.toml": SCENARIO, "code/hedge.py": policy("Spent()", RULE)})
    assert "Hedge.eviction must be a name or a subclass" in given(tmp_path, "inspect", "s.toml", status=2)


def test_the_rules_file_counts_and_reaches_the_cache_node(tmp_path):
    write(tmp_path, {"s.toml": SCENARIO, "code/hedge.py": policy('"spent.py:Spent"'), "code/spent.py": RULE})
    [before] = load_points(tmp_path / "s.toml")
    fingerprint = before.fingerprint
    [cache] = [role for role in deploy(runs_of([before])[0]).roles if getattr(role, "runs_policies", False)]
    assert cache.settings.eviction == f"{tmp_path}/code/spent.py:Spent"
    assert cache.with_files(lambda file: f"/far/{file.name}").settings.eviction == "/far/spent.py:Spent"
    write(tmp_path, {"code/spent.py": RULE + "# edited\n"})
    assert load_points(tmp_path / "s.toml")[0].fingerprint != fingerprint


def test_the_rules_file_is_packed(tmp_path):
    author = tmp_path / "author"
    rule = "import rule_constants\n" + RULE
    files = {
        "code/hedge.py": policy('"../rules/spent.py:Spent"'),
        "rules/spent.py": rule,
        "rules/rule_constants.py": "",
    }
    write(author, {"s.toml": SCENARIO, **files})
    simulate(author, "run", "s.toml", "--repeats", 1)
    [record] = records(author / "out")
    assert restoring.point_of(record, 1).fingerprint == record.point
    given(author, "pack", "out", "--out", tmp_path / "a.zip")
    write(author, {"rules/spent.py": rule + "# edited\n"})
    assert "spent.py has changed" in given(author, "pack", "out", status=2)

    reviewer = tmp_path / "reviewer"
    words = unpacked(tmp_path / "a.zip", reviewer, remove=[author])
    assert (reviewer / "rules/rule_constants.py").is_file()
    given(reviewer, *words[1:], "--no-report")
    assert (reviewer / "rerun/summary.csv").read_text() == (reviewer / "results/summary.csv").read_text()


def test_a_class_from_python_brings_its_rule(tmp_path):
    class Spent(Fifo):
        def victim(self):
            raise ValueError("the own rule was asked")

    class Hedge(Prefetch):
        eviction = Spent

        def plan(self, session):
            return [Pick(session.index + 1, session.rung)]

    write(tmp_path, {"s.toml": '[cache]\ncapacity = "2 segments"\n'})
    systems = {"mine": {"cache.prefetch": Hedge}}
    with contextlib.suppress(RunError):
        testbed.run(tmp_path / "s.toml", systems=systems, backend="sim", repeats=1, jobs=1, out=tmp_path / "out")
    [record] = records(tmp_path / "out")
    assert "the own rule was asked" in record.reason


def test_the_table_of_systems_shows_rules_that_differ(tmp_path):
    systems = '[systems]\nSmart = {}\nDeep = { "cache.prefetch" = "deep" }\nBare = { "cache.kind" = "none" }\n'
    systems += 'Hedge = { "cache.prefetch" = "hedge.py:Hedge" }\n'
    write(tmp_path, {"s.toml": systems, "hedge.py": policy("Spent", RULE)})
    simulate(tmp_path, "run", "s.toml", "--repeats", 1)

    [table] = [each for each in all_tables(load_results(tmp_path / "out"), []) if each.name == "systems"]
    shown = {row[0]: row[table.header.index("eviction")] for row in table.rows}
    assert shown == {"Smart": "lru", "Deep": "deadline", "Bare": "", "Hedge": "hedge.py:Spent"}


def test_inspect_ends_with_the_system_that_cannot_run(tmp_path):
    systems = '[systems]\nSmart = {}\nHedge = { "cache.prefetch" = "hedge.py:Hedge" }\n'
    write(tmp_path, {"s.toml": systems, "hedge.py": policy('"gone.py:Spent"')})
    last = given(tmp_path, "inspect", "s.toml", status=2).splitlines()[-1]
    assert last.startswith("error: the system 'Hedge' cannot run")
    assert f"{tmp_path}/gone.py" in last


def test_a_rung_outside_the_ladder_is_told_with_its_segment(tmp_path):
    write(tmp_path, {"s.toml": SCENARIO, "code/hedge.py": policy('"lru"', rung="-1")})
    output = simulate(tmp_path, "run", "s.toml", "--repeats", 1, status=1)
    assert "Hedge picked rung -1 for segment 1; the ladder has 0 to 3" in output
