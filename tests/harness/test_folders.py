"""Results go only into a folder that is new, empty or ours."""

import pytest

import testbed
from cache_node.prefetch.basic import Basic
from dashcore.errors import InputError
from tests.commands import cli, scenario
from tests.graphs import VIDEO

USERS_FILES = ["links.csv", "tables/overview.tex", ".work/draft", "notes.txt", "classes/a.py", "study.json"]


class Mine(Basic):
    pass


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return testbed.run({"video": VIDEO}, backend="sim", out=tmp_path_factory.mktemp("results"))


def folder_of(results):
    return next(iter(results.folders.values())).parents[1]


def content(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def with_file(tmp_path, name):
    path = tmp_path / "paper" / name
    path.parent.mkdir(parents=True)
    path.write_text('{"format": 1}')
    return tmp_path / "paper"


@pytest.mark.parametrize("name", USERS_FILES)
def test_a_users_folder_is_left_as_it_is(tmp_path, results, name):
    folder = with_file(tmp_path, name)
    before = content(folder)
    with pytest.raises(InputError, match=r"not empty|not one of ours"):
        testbed.run({"video": VIDEO}, backend="sim", set={"cache.prefetch": Mine}, out=folder)
    with pytest.raises(InputError, match="choose a"):
        results.report(folder)
    assert content(folder) == before


def test_each_command_refuses_it(tmp_path, results):
    folder = with_file(tmp_path, "links.csv")
    before = content(folder)
    commands = ["run", scenario(tmp_path), "--backend", "sim"], ["report", folder_of(results)]
    for command in *commands, ["play", "http://127.0.0.1:9/m.mpd"]:
        assert "is not empty" in cli(*command, "--out", folder, status=2).stderr
    assert content(folder) == before


def test_a_folder_that_only_looks_full_is_taken(tmp_path):
    folder = with_file(tmp_path, ".DS_Store")
    with pytest.raises(InputError, match="prefetch_after"):
        testbed.run({}, backend="sim", set={"cache.prefetch": Mine, "cache.prefetch_after": "never"}, out=folder)
    cli("run", scenario(tmp_path), "--backend", "sim", "--out", folder)
    assert (folder / "summary.csv").exists()


def test_a_report_replaces_an_earlier_one_even_if_that_has_no_mark(tmp_path, results):
    results.report(tmp_path)
    (tmp_path / "notes.txt").touch()
    results.report(tmp_path)
    (tmp_path / ".testbed-report").unlink()
    with pytest.raises(InputError, match="not empty"):
        results.report(tmp_path)
    (tmp_path / "notes.txt").unlink()
    assert results.report(tmp_path).exists()
