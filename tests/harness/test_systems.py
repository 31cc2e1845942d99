"""Named systems: how they are read, crossed with a sweep, compared, and resumed, and what a broken one does."""

import json

import pandas as pd
import pytest

import testbed
from cache_node.prefetch import Pick, Prefetch
from testbed.analysis.report import comparisons, findings, tables, write_report
from testbed.folder.naming import by_name
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.runs import Run, check_none_failed
from testbed.running.launch import Choices, Launch
from testbed.study import paper_study, scenario_study
from tests.commands import scenario

VIDEO = 'video = { ladder = ["400kbit", "800kbit"], segment = "2s", duration = "12s" }\n'
PLUGIN = """
from cache_node.prefetch import Pick, Prefetch

class Mine(Prefetch):
    def __init__(self, ahead=1):
        self.ahead = ahead

    def plan(self, session):
        return [Pick(session.index + self.ahead, session.rung)]
"""
NONE = 'none = { "cache.prefetch" = "none" }\n'
DEEP = 'deep = { "cache.prefetch" = "deep", "cache.prefetch_options.depth" = 3 }\n'
MINE = 'Mine = { "cache.prefetch" = "mine.py:Mine" }\n'


def write(folder, systems, before=""):
    return scenario(folder, f"{before}\n[systems]\n{systems}", VIDEO)


def study(folder, systems, before="", *settings):
    return scenario_study(str(write(folder, systems, before)), parse_settings(settings))


def caches(made):
    return {point.system.name: point.scenario.cache for point in made.points}


def launch(made, out):
    """Carries out a study in this process, with no report. Returns its results and what it said."""
    said = []
    with Launch(made, Choices(backend="sim", debug=True), out, []).carried_out(said.append, shown=False):
        return testbed.load_results(out), "\n".join(said)


def stamps(out):
    """Tells runs that were done again from those that were kept: by system, the inode and time of a log."""
    found = {}
    for folder in (out / "runs").iterdir():
        log = (folder / "client1.jsonl").stat()
        found[json.loads((folder / "run.json").read_text())["swept"]["system"]] = log.st_ino, log.st_mtime_ns
    return found


@pytest.mark.parametrize(
    "spelling",
    [
        'My_Deep = { "cache.prefetch" = "deep", "cache.prefetch_options.depth" = 3 }',
        'My_Deep = { cache.prefetch_options.depth = 3, cache.prefetch = "deep" }',
        'My_Deep = { Cache = { Prefetch = "deep", prefetch_options = { depth = 3 } } }',
        '[systems.My_Deep.cache]\nprefetch = "deep"\nprefetch_options.depth = 3',
        'My_Deep."cache.prefetch" = "deep"\nMy_Deep."cache.prefetch_options" = { depth = 3 }',
    ],
)
def test_every_spelling_is_the_same_system_and_has_the_seed_of_the_same_settings(tmp_path, spelling):
    before = '[cache]\ncapacity = "9MB"'
    made = study(tmp_path, f"plain = {{}}\n{spelling}", before)
    assert made.systems == {"plain": {}, "My_Deep": {"cache.prefetch": "deep", "cache.prefetch_options.depth": 3}}
    settings = parse_settings(["cache.prefetch=deep", "cache.prefetch_options.depth=3"])
    (unnamed,) = scenario_study(str(scenario(tmp_path, before, VIDEO)), settings).points
    assert made.points[1].resolved == unnamed.resolved
    assert Run(made.points[1], 1).seed == Run(unnamed, 1).seed


def test_options_stay_with_their_policy(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    before = """
        [cache]
        prefetch = "mine.py:Mine"
        prefetch_options = { ahead = 2 }
        [[clients]]
        abr = "fixed"
        abr_options = { rung = 1 }
    """
    others = 'same = { "cache.prefetch" = "./mine.py:Mine", "clients.abr" = "bola" }\n'
    others += 'bare = { "cache.prefetch_options" = {} }\n'
    made = study(tmp_path, DEEP + NONE + others, before)
    options = {name: cache.prefetch_options for name, cache in caches(made).items()}
    assert options == {"deep": {"depth": 3}, "none": {}, "same": {"ahead": 2}, "bare": {}}
    assert [point.scenario.clients[0].abr_options for point in made.points[1:3]] == [{"rung": 1}, {}]


def test_in_a_graph_options_follow_the_policy_that_each_node_ends_up_with(tmp_path):
    before = """
        cache = { prefetch = "deep", prefetch_options = { depth = 5 } }
        [topology]
        kind = "graph"
        nodes = [
          { name = "o", role = "origin" },
          { name = "up", role = "cache", cache = { prefetch = "deep" } },
          { name = "down", role = "cache", cache = { prefetch_options = { depth = 2 } } },
        ]
        links = [{ between = ["o", "up"] }, { between = ["up", "down"] }]
    """
    nodes = study(tmp_path, NONE, before).points[0].scenario.plan.nodes
    assert (nodes["up"].cache.prefetch, nodes["up"].cache.prefetch_options) == ("deep", {"depth": 5})
    assert (nodes["down"].cache.prefetch, nodes["down"].cache.prefetch_options) == ("none", {})


def test_a_swept_option_goes_to_the_systems_that_take_it(tmp_path):
    made = study(tmp_path, NONE + 'deep = { "cache.prefetch" = "deep" }', "", "cache.prefetch_options.depth=2,4")
    assert [point.scenario.cache.prefetch_options for point in made.points] == [{}, {"depth": 2}, {}, {"depth": 4}]
    assert len({Run(point, 1).id for point in made.points}) == 4


def test_systems_are_picked_in_the_order_given_and_a_lone_one_may_be_varied(tmp_path):
    systems = NONE + DEEP + '"1.50" = {}\n"a, b" = { "cache.alpha" = 0.1 }'
    assert list(study(tmp_path, systems, "", "system=1.50, none").systems) == ["1.50", "none"]
    assert list(study(tmp_path, systems, "", 'system="a, b","deep"').systems) == ["a, b", "deep"]
    varied = study(tmp_path, systems, "", "system=deep", "cache.prefetch_options.depth=5,6")
    assert [point.scenario.cache.prefetch_options["depth"] for point in varied.points] == [5, 6]


@pytest.mark.parametrize(
    ("systems", "settings", "message"),
    [
        (NONE + 'a = { "cache.prefech" = "deep" }', [], "system 'a': cache: unknown key 'prefech'"),
        (NONE + 'a = { "cache.prefetch" = "depe" }', [], "did you mean 'deep'"),
        (NONE + DEEP.replace("depth", "dept"), [], "unknown option 'dept'"),
        (NONE + 'a = { "cache.prefetch" = "gone.py:A", "cache.capacty" = "1MB" }', [], "unknown key 'capacty'"),
        (MINE + 'b = { "clients.abr" = "gone.py:B" }', [], r"no system can run:\n  Mine: .*mine.py\n  b: .*gone.py"),
        (NONE + DEEP, ["clients.abr=bola,gone.py:B"], "no system can run"),
        (NONE + DEEP, ["cache.prefetch=basic,smart"], "'none' sets cache.prefetch, and the sweep"),
        (NONE + 'a = { "clients.1.abr" = "bola" }', ["clients.abr=fixed"], "'a' sets clients.1.abr"),
        (NONE + 'a = { "clients.abr_options.rung" = 1 }', ["clients.abr=fixed,bola"], "'a' sets clients.abr_options"),
        (NONE + 'a = { topology.access.rate = "1Mbit" }', ["topology.access.trace=x"], "sets topology.access.rate"),
        (NONE + DEEP, ["cache.prefetch_options.dept=1,2"], "no system has a policy that takes"),
        (NONE + DEEP, ["cache.capacity=1GB,1000MB"], "same run twice"),
        (NONE + DEEP, ["system=Deep"], "unknown system 'Deep'; did you mean 'deep'"),
        (NONE + DEEP, ["systems=deep"], "pick some with system="),
        (NONE + "a = { seed = 2 }", [], "seed is the same for all systems"),
        ('a = { "cache.alpha" = 0.1, cache.alpha = 0.2 }', [], "cache.alpha is given twice"),
        (NONE + 'a = { cache.prefetch = "a.py:A", cache.prefetch_options.on = 2020-01-01 }', [], "date or a time"),
        ('a = "deep"', [], "a must be a table of keys"),
        ('" " = {}', [], "one line of text"),
        ("", [], "one system or more"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(tmp_path, systems, settings, message):
    with pytest.raises(testbed.InputError, match=message):
        study(tmp_path, systems, "", *settings)


def test_a_key_that_the_backend_lacks_is_refused_and_a_system_may_take_the_cache_away(tmp_path):
    made = study(tmp_path, 'ours = {}\nbare = { "cache.kind" = "none" }', 'cache.prefetch = "deep"')
    assert [cache.kind for cache in caches(made).values()] == ["testbed", "none"]
    made = study(tmp_path, 'a = {}\nb = { "topology.congestion_control" = "bbr" }')
    with pytest.raises(testbed.InputError, match="congestion_control would do nothing"):
        Launch(made, Choices(backend="sim"), tmp_path / "out", [])


def test_a_scenario_must_be_whole_without_its_systems(tmp_path):
    with pytest.raises(testbed.InputError, match=r"must also be valid without its systems: .*takes no options"):
        study(tmp_path, 'a = { "cache.prefetch" = "deep" }', "cache.prefetch_options.depth = 2")


def test_options_of_the_eviction_that_a_broken_policy_would_choose_refuse_nothing(tmp_path):
    made = study(tmp_path, NONE + 'a = { "cache.prefetch" = "gone.py:A", "cache.eviction_options.x" = 1 }')
    assert [bool(point.failure) for point in made.points] == [False, True]
    with pytest.raises(testbed.InputError, match="the system 'a'"):
        check_none_failed(made.points)


def test_all_systems_of_a_repeat_meet_the_same_viewers(tmp_path):
    made = study(tmp_path, NONE + DEEP, '[[clients]]\ncount = 3\nwithin = "60s"')

    def starts(point, repeat):
        return [role.settings.start_s for role in deploy(Run(point, repeat)).roles if role.host.startswith("client")]

    none, deep = made.points
    assert starts(none, 1) == starts(deep, 1) != starts(deep, 2) == starts(none, 2)


def test_systems_are_what_is_compared_in_the_users_order_and_words(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    names = ["zero & Ø", "2 deep_x", "Mine", "twin"]
    systems = NONE.replace("none =", '"zero & Ø" =') + DEEP.replace("deep =", '"2 deep_x" =') + MINE
    made = study(tmp_path, systems + MINE.replace("Mine =", "twin ="), "", "topology.backhaul.rate=5Mbit,9Mbit")
    results, _ = launch(made, tmp_path / "out")
    assert list(results.systems) == names
    assert results.conditions == ["scenario", "topology.backhaul.rate", "system"]
    assert comparisons.contender(results) == "system"
    (pairs,) = comparisons.all_comparisons(results)
    assert pairs.title == "Differences from zero & Ø"
    assert list(pairs.numbers["system"]) == names[1:] * 2
    assert (pairs.numbers["hit_rate"] > 50).all()
    assert {sentence.partition(":")[0] for sentence in findings.finding(results)[:4]} == set(names)
    assert results.cautions == ["The systems Mine and twin have the same settings, and differ only in their names."]
    (listed,) = [table for table in tables.all_tables(results, []) if table.name == "systems"]
    assert listed.rows[2] == ["Mine", "cache.prefetch = mine.py:Mine", "lru", "2"]
    write_report(results, tmp_path / "out", page=False)
    for name in "summary", "segments", "caches", "links", "decisions":
        assert list(pd.read_csv(tmp_path / "out" / f"{name}.csv")["system"].unique()) == names
    assert "deep" in list(results.differences("prefetch", "none")["prefetch"])
    assert list(results.belady()["system"].unique()) == names


BROKEN = {
    "syntax": ("def (", "SyntaxError"),
    "import": ("import no_such_library", "ModuleNotFoundError"),
    "leaves": ("raise SystemExit(0)", "sys.exit"),
    "no_class": (PLUGIN.replace("Mine", "Other"), "unknown class"),
    "option": (PLUGIN.replace("ahead", "steps"), "unknown option 'ahead'"),
    "raises": (PLUGIN + "    def plan(self, session): 1 / 0", "ZeroDivisionError"),
    "exits": (PLUGIN + "    def plan(self, session): raise SystemExit", "sys.exit"),
}


def test_a_broken_plugin_fails_its_own_system_and_the_first_that_ran_is_the_baseline(tmp_path):
    systems = ""
    for name in *BROKEN, "missing":
        systems += f'{name} = {{ "cache.prefetch" = "{name}.py:Mine", "cache.prefetch_options.ahead" = 1 }}\n'
    for name, (text, _) in BROKEN.items():
        (tmp_path / f"{name}.py").write_text(text)
    with pytest.raises(testbed.RunError, match="8 of 10 runs failed") as failure:
        testbed.run(write(tmp_path, systems + NONE + DEEP), backend="sim", jobs=1, progress=False)
    results = failure.value.results
    rows = results.summary.set_index("system")
    assert list(rows.index[rows["valid"]]) == ["none", "deep"]
    assert rows["prefetch"]["syntax"] == "syntax.py:Mine"
    causes = {name: cause for name, (_, cause) in BROKEN.items()} | {"missing": "there is no file"}
    for name, cause in causes.items():
        assert any(f"system {name} failed in 1 of its 1 runs" in each and cause in each for each in results.cautions)
    assert "The baseline syntax has no valid run, so the differences are from none." in results.cautions
    (pairs,) = comparisons.all_comparisons(results)
    assert list(pairs.numbers["system"][pairs.numbers["runs"] > 0]) == ["deep"]


def test_a_folder_resumes_with_systems_that_are_mended_added_renamed_picked_or_removed(tmp_path):
    out = tmp_path / "out"

    def resume(systems, *settings):
        results, said = launch(study(tmp_path, systems, "", *settings), out)
        assert results.study["runs"] == len(results.records)
        assert all(folder.name == run for run, folder in results.folders.items())
        return results.summary.set_index("system"), said

    rows, _ = resume(NONE + MINE)
    assert list(rows["valid"]) == [True, False]
    (tmp_path / "mine.py").write_text(PLUGIN)
    rows, _ = resume(NONE + MINE + DEEP)
    assert list(rows["valid"]) == [True, True, True]
    first = stamps(out)

    swapped = NONE.replace("none =", "deep =") + MINE + DEEP.replace("deep =", "none =")
    rows, said = resume(swapped)
    assert dict(rows["prefetch"]) == {"deep": "none", "Mine": "mine.py:Mine", "none": "deep"}
    assert stamps(out) == {"deep": first["none"], "Mine": first["Mine"], "none": first["deep"]}
    assert "The runs of none are kept under its new name, deep." in said

    resume(NONE + MINE + DEEP)
    (tmp_path / "mine.py").write_text(PLUGIN.replace("ahead=1", "ahead=99"))
    rows, said = resume(NONE + MINE + DEEP, "system=Mine")
    assert list(rows.index) == ["none", "Mine", "deep"]
    assert rows["hit_rate"]["Mine"] == 0
    assert [name for name, stamp in stamps(out).items() if stamp != first[name]] == ["Mine"]

    rows, said = resume(NONE + MINE)
    assert list(rows.index) == ["none", "Mine"]
    assert "Changed or removed: deep." in said
    assert len(list(out.glob("old-runs/*/*/run.json"))) == 3
    with pytest.raises(testbed.InputError, match="different scenario"):
        launch(study(tmp_path, NONE + MINE, 'topology.backhaul.rate = "2Mbit"'), out)


def test_a_dry_run_renames_nothing(tmp_path):
    out = tmp_path / "out"
    launch(study(tmp_path, NONE), out)
    said = []
    Launch(study(tmp_path, NONE.replace("none =", "off =")), Choices(backend="sim"), out, []).dry_run(said.append)
    assert said[0] == "The runs of none would be kept under its new name, off."
    assert said[1].startswith("0 runs to do (1 already done)")
    assert list(stamps(out)) == ["none"]


def test_python_gives_systems_with_classes_in_place_of_the_files_sweep(tmp_path):
    class Ahead(Prefetch):
        def __init__(self, steps):
            self.steps = steps

        def plan(self, session):
            return [Pick(session.index + self.steps, session.rung)]

    file = scenario(tmp_path, '[sweep]\n"cache.prefetch" = ["basic", "smart"]', VIDEO)
    systems = {
        "Far": {"cache.prefetch": Ahead, "cache.prefetch_options.steps": 99},
        "Near": {"cache": {"prefetch": Ahead, "prefetch_options": {"steps": 1}}},
    }
    results = testbed.run(file, systems=systems, backend="sim", debug=True, progress=False)
    (gap,) = results.differences("system", "Far").to_dict("records")
    assert gap["system"] == "Near"
    assert gap["hit_rate"] > 50
    with pytest.raises(testbed.InputError, match="dict of dicts"):
        testbed.run(file, systems={"Near": Ahead})


def test_a_study_has_systems_and_single_values(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "inner").mkdir()
    scenario(tmp_path / "inner", "", VIDEO)
    parts = '[[parts]]\nscenarios = ["inner/scenario.toml"]\nset = { cache.capacity = "5MB" }\n'
    (tmp_path / "study.toml").write_text(f"set = {{ repeats = 2 }}\n[systems]\n{NONE}{MINE}{parts}")
    made = paper_study(str(tmp_path / "study.toml"), {})
    assert [dict(point.swept) for point in made.points] == [
        {"cache.capacity": "5MB", "system": name} for name in ("none", "Mine")
    ]
    assert [(point.scenario.repeats, point.failure) for point in made.points] == [(2, None)] * 2


def test_folders_pair_by_system_and_one_without_systems_goes_by_its_policies(tmp_path):
    changed = 'deep = { "cache.prefetch" = "none", "cache.eviction" = "fifo" }'
    plain = scenario_study(str(scenario(tmp_path, "", VIDEO)), parse_settings(["cache.prefetch=none,basic"]))
    assert "system" not in launch(plain, tmp_path / "plain")[0].summary
    launch(study(tmp_path, NONE + DEEP), tmp_path / "old")
    launch(study(tmp_path, NONE + changed), tmp_path / "new")

    both = testbed.load_results([tmp_path / "old", str(tmp_path / "new")])
    gaps = both.differences("folder", "old", by="system").set_index("system")["hit_rate"]
    assert gaps["none"] == 0
    assert gaps["deep"] < -50
    assert both.cautions == []
    mixed = testbed.load_results([tmp_path / "plain", tmp_path / "old"])
    assert list(mixed.summary["system"]) == ["none", "basic", "none", "deep"]
    assert list(comparisons.of_folders(mixed)[0].numbers["system"]) == ["none"]


def test_folders_of_one_name_are_told_apart_by_their_parents(tmp_path):
    assert list(by_name([tmp_path / "a/out", tmp_path / "b/out", tmp_path / "b/../a/out"])) == ["a/out", "b/out"]
    with pytest.raises(testbed.InputError, match="empty"):
        testbed.load_results([])
