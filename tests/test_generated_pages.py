"""The generated pages are what the code says, and leave nothing out."""

import importlib
import re
from types import SimpleNamespace

import click
import pytest

import testbed
from scripts.manual import PAGE_MODULES, algorithms
from testbed.analysis.windows import mos_by_minute
from testbed.arena.scores import scores_of
from testbed.cli import main
from tests.commands import ROOT


@pytest.mark.parametrize("name", PAGE_MODULES)
def test_a_generated_page_is_what_the_code_says(name):
    module = importlib.import_module(f"scripts.manual.{name}")
    text = module.render()
    assert text.startswith("<!-- Generated")
    assert text == (ROOT / module.PAGE).read_text("utf-8"), "run 'make docs'"


def test_every_column_of_a_real_run_is_explained_under_its_file():
    systems = {"plain": {"cache.prefetch": "none"}, "ahead": {"cache.prefetch": "basic"}}
    results = testbed.run("single-10s", backend="sim", repeats=1, systems=systems, debug=True, progress=False)
    draws = {"single-10s": SimpleNamespace(seed=1, family="trace")}
    frames = {name: getattr(results, name) for name in ("summary", "segments", "caches", "links", "flows", "decisions")}
    frames["belady"] = results.belady()
    frames["minutes"] = mos_by_minute(results.segments, results.conditions)
    frames["arena"] = scores_of(results, draws).as_csv()

    sections = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", (ROOT / "docs/metrics.md").read_text("utf-8"), re.M))
    for name, frame in frames.items():
        text = sections["Which row is it?"] + sections[f"`{name}.csv`"]
        first_cells = re.findall(r"^\| (.*?) \|", text, re.M)
        explained = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
        in_prose = {"system", "ended", "minute", "mos"} & set(re.findall(r"`(\w+)`", text))
        assert set(frame.columns) - explained - in_prose == set(), name


def test_every_option_of_a_built_in_algorithm_is_explained():
    for kind in algorithms.KINDS:
        for name in kind.registry.built_in:
            plugin = kind.registry.find(name)
            for option in algorithms.options_of(plugin):
                assert f"`{option.name}`" in (plugin.__init__.__doc__ or ""), (name, option.name)


def test_every_option_of_a_command_is_explained():
    commands = [main]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        for option in command.params:
            if isinstance(option, click.Option):
                assert (option.help or "").partition("[default")[0], (command.name, option.name)
