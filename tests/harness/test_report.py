import csv
import os
import re
import subprocess

import pandas as pd
import pytest
from filelock import FileLock
from playwright.sync_api import sync_playwright

from dashcore.errors import InputError
from dashcore.net import programs
from testbed.analysis.report import timelines
from testbed.analysis.report.exports import write_csv
from testbed.analysis.report.latex import write_column_latex, write_latex
from testbed.analysis.report.latex_text import latex_text
from testbed.analysis.report.paper_figures import paper_chart
from testbed.analysis.results import combine, load_results
from testbed.cli import running
from tests.commands import ROOT, scenario, summary
from tests.harness.test_pdfs import call

HOSTILE = "=1+<script>alert(1)</script> $x_{\\input"
PINNED_SCENARIOS = ("single-10s", "single-10s-traffic")
"""Those of the study whose numbers are asserted. They keep their whole title."""


def made_once(tmp_path_factory, name, make):
    """Returns a folder that `make` has filled. The first of pytest's workers to need it makes it for all."""
    root = tmp_path_factory.getbasetemp()
    if os.environ.get("PYTEST_XDIST_WORKER"):
        root = root.parent
    with FileLock(root / f"{name}.lock"), pytest.MonkeyPatch.context() as patch:
        if not (root / name).exists():
            patch.setattr(timelines, "MAX_TIMELINES", 1)
            folder = tmp_path_factory.mktemp(name)
            make(folder)
            (root / name).symlink_to(folder)
    return root / name


def reproduce_smart_cache(folder):
    """Runs the built-in study, with a title of a few segments in each scenario whose numbers no test reads."""
    study = (ROOT / "testbed/studies/smart-cache.toml").read_text()
    # No test here reads its claims, which are slow to judge.
    study = study[: study.index("[[claims]]")] + study[study.index("[[tables]]") :]
    for segment_s in 10, 15:
        short = (
            f'video = {{ ladder = ["400kbit", "1600kbit"], segment = "{segment_s}s", duration = "{4 * segment_s}s" }}'
        )
        for name in f"single-{segment_s}s", f"single-{segment_s}s-traffic", f"double-{segment_s}s-traffic":
            if name not in PINNED_SCENARIOS:
                text = (ROOT / f"testbed/scenarios/{name}.toml").read_text()
                (folder / f"{name}.toml").write_text(text.replace(f'video = "bbb-{segment_s}s"', short))
                study = re.sub(rf'(?m)^(scenarios = .*)"{name}"', rf'\1"{name}.toml"', study)
    (folder / "study.toml").write_text(study)
    call(running.reproduce, folder / "study.toml", "--backend", "sim", "--repeats", 2, "--out", folder / "out")


def compare_two_folders(folder):
    call(running.run, scenario(folder, f"name = '{HOSTILE}'"), "--backend", "sim", "--out", folder / "a")
    no_cache = scenario(folder, "cache.capacity = '0 segments'\ncache.prefetch = 'none'")
    call(running.run, no_cache, "--backend", "sim", "--out", folder / "b", "--no-report")
    call(running.report, folder / "a", folder / "b", "--out", folder / "both")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return made_once(tmp_path_factory, "smart-cache", reproduce_smart_cache) / "out"


@pytest.fixture(scope="module")
def study_results(study):
    return load_results(study)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return made_once(tmp_path_factory, "compared", compare_two_folders)


@pytest.mark.needs("pdflatex")
@pytest.mark.parametrize("options", ["onecolumn", "twocolumn", "twocolumn,12pt"])
def test_every_table_compiles_with_no_package_and_fits_its_page(study, compared, tmp_path, options):
    odd = ["Zürich → Łódź", "\u03b1 ≥ 1 µs", "東京 😀", "a" * 90, 'say "x" --y `z` <|>', "[1]*"]
    write_latex(HOSTILE, ["name", *odd], [[word, *["1.00 ± 0.10†"] * 6] for word in odd * 40], 1, tmp_path / "odd.tex")
    wide = [[word, *["-123456.00 ± 12345.10†"] * 5] for word in [*odd, "W" * 40, "m" * 11] * 4]
    write_column_latex("W" * 60, ["name", *odd[:5]], wide, tmp_path / "wide.tex")
    files = [tmp_path / "odd.tex", tmp_path / "wide.tex", *study.glob("tables/*.tex"), *compared.glob("*/tables/*.tex")]
    body = "".join(rf"\input{{{file}}}\clearpage " for file in files)
    (tmp_path / "all.tex").write_text(rf"\documentclass[{options}]{{article}}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, input="", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-1000:]
    assert [line for line in done.stdout.splitlines() if "Overfull" in line or "too large" in line] == []


@pytest.mark.needs("pdflatex")
def test_every_character_compiles_with_no_package(tmp_path):
    body = "\n\n".join(latex_text(f"a{chr(code)}b") for code in range(0x2300))
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, input=b"", capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_the_bytes_of_a_csv_file(tmp_path):
    frame = pd.DataFrame(
        {
            "=name": ["a\r=1", 'say "x", y', "-1", None],
            "number": [0.00005, 1 / 3, 2.0, None],
            "count": pd.array([1, None, 3, -4], "Int64"),
            "mixed": [1, True, "@a", 0.5],
        }
    )
    write_csv(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().split(b"\n") == [
        b"'=name,number,count,mixed",
        b'"a\r=1",0.00005,1,1',
        b'"say ""x"", y",0.333333,,True',
        b"'-1,2.0,3,'@a",
        b",,-4,0.5",
        b"",
    ]


def test_the_papers_tables_stand_beside_ours(study):
    table = pd.read_csv(study / "tables/table-2.csv")
    assert table[["ours", "paper", "difference"]].head(2).round(2).values.tolist() == [
        [66.67, 66.67, 0],
        [98.33, 97.33, 1],
    ]
    for number in range(1, 8):
        assert pd.read_csv(study / f"tables/table-{number}.csv")["runs"].eq(2).all()
        assert r"\begin{tabular}" in (study / f"tables/table-{number}.tex").read_text()
    assert all((study / f"figures/figure-{number}.pdf").read_bytes().startswith(b"%PDF") for number in (2, 3, 4))


def test_panels_of_one_quantity_share_a_scale(study_results):
    panels = [{"metric": "latency_s", "where": {"scenario": name}} for name in ("single-10s", "single-10s-traffic")]
    spec = {"name": "a", "title": "", "panels": [*panels, {**panels[0], "metric": "bitrate_mbps"}]}
    idle, flooded, other = (axes.get_ylim() for axes in paper_chart(study_results, spec).figure.axes)
    assert idle == flooded != other
    assert idle[1] > 100


def test_a_name_stays_text_in_csv_and_latex(compared):
    for name in "summary.csv", "segments.csv", "tables/overview.csv":
        assert next(csv.DictReader((compared / "both" / name).read_text().splitlines()))["scenario"] == "'" + HOSTILE
    assert latex_text("<a> $x_{\\input") == r"\textless{}a\textgreater{} \$x\_\{\textbackslash{}input"
    assert latex_text(HOSTILE) in (compared / "both/tables/overview.tex").read_text()


def test_a_key_swept_in_one_folder_has_its_value_in_the_other(study_results, compared):
    both = combine({"a": load_results(compared / "a"), "study": study_results})
    assert both.summary.query("folder == 'a'")["cache.alpha"].tolist() == [0.9]
    assert both.means("folder", "hit_rate")["runs"].tolist() == [1, 44]
    with pytest.raises(InputError, match="did you mean 'hit_rate'"):
        both.means(metrics=["hitrate"])


def test_folders_are_compared(compared):
    (row,) = pd.read_csv(compared / "both/tables/differences.csv").to_dict("records")
    assert (row["folder"], row["hit_rate"]) == ("b", -summary(compared / "a")["hit_rate"][0])


@pytest.mark.needs("chromium")
def test_reports_open_in_a_browser_with_no_error_and_no_request(study, compared):
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=programs.require("chromium"), args=flags)
        for folder, heading in (study, "Smart Cache, reproduced"), (compared / "a", HOSTILE):
            page, seen = browser.new_page(), []
            for event in "request", "console", "pageerror", "dialog":
                page.on(event, lambda what, seen=seen: seen.append(what))
            # As content, since a confined Chromium may not read our files.
            page.set_content((folder / "report.html").read_text())
            assert [each for each in seen if not getattr(each, "url", "").startswith("data:")] == []
            assert (page.inner_text("h1"), page.locator("script").count()) == (heading, 0)
            assert "% hits" in page.inner_text("#finding")
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) >= 5
            assert min(widths) > 0
