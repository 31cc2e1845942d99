"""Figures and a table that go into a two-column paper as they are."""

import io
import itertools
import re
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex
from matplotlib.text import Text

import testbed
from dashcore.errors import InputError
from testbed.analysis.report import findings, headline, timelines
from testbed.analysis.report.drawing import styled
from testbed.analysis.report.lineup import headline_lineup, line_up
from testbed.analysis.report.looks import look_at
from testbed.analysis.results import combine

LONG = "deep_prefetch_with_depth_32_and_tail_first"
SYSTEMS = {
    "none": {"cache.prefetch": "none"},
    "_basic & plain": {"cache.prefetch": "basic"},
    "Smart Cache (Kiani Mehr and Medhi)": {"cache.prefetch": "smart"},
    LONG: {"cache.prefetch": "deep"},
    "Zürich 50% $x$": {"cache.prefetch": "smart-trend"},
    "2 ahead": {"cache.prefetch": "deep", "cache.prefetch_options.depth": 2},
}
NAMES = list(SYSTEMS)
SCENARIO = {
    "video": {"ladder": ["400kbit", "1600kbit", "3200kbit"], "segment": "4s", "duration": "32s"},
    "topology": {
        "access": {"markov": {"max": "8Mbit", "step": "1s"}, "outages": [{"at": "6s", "duration": "2s"}]},
        "backhaul": {"rate": "6Mbit", "delay": "40ms", "changes": [{"at": "4s", "rate": "3Mbit"}]},
    },
    "clients": [{"buffer": "12s"}],
    "traffic": [{"link": "backhaul", "start": "10s", "duration": "3s", "rate": "2Mbit"}],
}
PLOTS = {
    "cdf": lambda results: results.plot_cdf("qoe_lin"),
    "differences": lambda results: results.plot_differences("hit_rate", baseline=LONG),
    "differences by": lambda results: results.plot_differences("latency_s", by="cache.capacity"),
    "bars": lambda results: results.plot_bars("stall_s"),
    "lying bars": lambda results: results.plot_bars("wasted_bytes", by=["cache.capacity", "repeat"]),
    "trade-off": lambda results: results.plot_tradeoff("wasted_bytes", "ready_hit_rate"),
    "plot": lambda results: results.plot("hit_rate", by="system", width="column"),
    "timeline": lambda results: results.timeline(system=LONG, width="column"),
}


@pytest.fixture(scope="module")
def results():
    sweep = {"cache.capacity": ["1MB", "100MB"]}
    return testbed.run(SCENARIO, backend="sim", repeats=2, systems=SYSTEMS, set=sweep, jobs=1)


def changed(results, **columns):
    return replace(results, summary=results.summary.assign(**columns))


def drawn(figure):
    """Returns the first line or bar of each system in a figure's first panel."""
    axes = figure.axes[0]
    return {each.get_gid(): each for each in reversed([*axes.lines, *axes.patches]) if each.get_gid()}


def visible_texts(figure):
    with styled():
        figure.draw_without_rendering()
    out_of_view = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        in_view = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        out_of_view |= {tick.label1 for tick in [*axis.majorTicks, *axis.minorTicks] if tick not in in_view}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in out_of_view]


@pytest.mark.parametrize("plot", PLOTS)
def test_a_figure_fits_a_column_with_nothing_clipped_or_overlapping(results, plot):
    with matplotlib.rc_context({"font.size": 20, "xtick.labelsize": 3}):
        figure = PLOTS[plot](results)
    assert figure.get_figwidth() == 3.3
    texts = visible_texts(figure)
    assert min(text.get_fontsize() for text in texts) >= 7
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts]
    assert [words for words, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())] == []
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []
    panels = [axes.get_window_extent() for axes in figure.axes]
    assert [words for words, box in boxes if box.count_overlaps(panels)] == []
    assert min(panel.width for panel in panels) / figure.dpi > 1.5
    if plot != "timeline":
        shown = re.sub(r"\s", "", "".join(words for words, _ in boxes))
        assert [name for name in NAMES[1:] if name.replace(" ", "") not in shown] == []


def test_fonts_are_embedded_as_truetype_whatever_the_users_settings(results):
    figure = results.plot_differences()
    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 3, "pdf.use14corefonts": True, "text.usetex": True}):
        figure.savefig(file, format="pdf")
    assert b"/FontFile2" in file.getvalue()
    assert b"/Type3" not in file.getvalue()
    assert b"/MediaBox [ 0 0 237.6 " in file.getvalue()


def test_text_in_a_file_of_many_pages_agrees_with_its_fonts(results):
    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 3, "pdf.compression": 0}), PdfPages(file) as pages:
        pages.savefig(results.plot_differences(systems=["2 ahead"]))
    # Text for a TrueType font would have two bytes for each letter.
    assert b"\x00a\x00h\x00e\x00a\x00d" not in file.getvalue()
    assert b"/Type3" in file.getvalue()


def test_a_system_keeps_its_look_where_only_some_are_drawn(results):
    lines = drawn(results.plot_cdf())
    assert len({line.get_marker() for line in lines.values()}) == len(NAMES)
    some = ["2 ahead", LONG]
    broken = changed(results, valid=results.summary["system"].isin(some))
    for figure in results.plot_cdf(systems=some), broken.plot_tradeoff(), results.plot_differences(systems=some):
        assert {name: (line.get_color(), line.get_marker()) for name, line in drawn(figure).items()} == {
            name: (lines[name].get_color(), lines[name].get_marker()) for name in some
        }
    assert drawn(broken.plot_segments())[f"capacity 1MB, {LONG}"].get_color() == lines[LONG].get_color()
    bar = drawn(results.plot_bars(where={"system": LONG}))[LONG]
    lying = results.plot("hit_rate", by="system").axes[0].patches[NAMES.index(LONG)]
    assert to_hex(bar.get_facecolor()) == to_hex(lying.get_facecolor()) == to_hex(lines[LONG].get_color())
    assert bar.get_hatch() == lying.get_hatch()


def test_looks_differ_without_their_colours():
    looks = [look_at(position) for position in range(8)]
    assert [len({getattr(look, part) for look in looks}) for part in ("dashes", "marker", "hatch")] == [8, 8, 8]


def test_a_cdf_has_each_valid_session_once_in_the_unit_of_its_label(results):
    staged = changed(results, wasted_bytes=np.tile([4e6, 1e6], 12), valid=results.summary["repeat"] == 1)
    figure = staged.plot_cdf("wasted_bytes")
    assert figure.axes[0].get_xlabel() == "Wasted (MB)"
    assert drawn(figure)[LONG].get_xydata().tolist() == [[4, 0], [4, 0.5], [4, 1]]
    buffers_s = results.segments.query("system == @LONG")["buffer_s"]
    assert drawn(results.plot_cdf("buffer_s"))[LONG].get_xdata()[1:].tolist() == sorted(buffers_s)


def test_points_and_whiskers_are_the_means_and_the_paired_differences(results):
    gaps = results.differences("system", "none", metrics=["hit_rate"])
    bars = results.plot_differences("hit_rate").axes[0].containers
    assert [bar.lines[0].get_gid() for bar in bars] == list(gaps["system"]) == NAMES[1:]
    ends = np.array([bar.lines[2][0].get_segments()[0][:, 0] for bar in bars])
    assert ends.mean(axis=1) == pytest.approx(gaps["hit_rate"].to_numpy())
    assert np.diff(ends)[:, 0] / 2 == pytest.approx(gaps["hit_rate_ci"].to_numpy())
    means = results.means("system", ["origin_bytes", "hit_rate"]).set_index("system").loc[LONG]
    point = drawn(results.plot_tradeoff("origin_bytes", "hit_rate"))[LONG].get_xydata()[0]
    assert point == pytest.approx([means["origin_bytes"] / 1e6, means["hit_rate"]])


def test_systems_are_pooled_only_over_conditions_in_which_all_ran(results):
    is_small = results.summary["cache.capacity"] == "1MB"
    is_lost = is_small & (results.summary["system"] == LONG)
    staged = changed(results, qoe_lin=np.where(is_small, 0.0, 5.0), valid=~is_lost, missed_deadline=is_lost)
    assert line_up(staged).means(["qoe_lin"])["qoe_lin"].tolist() == [5] * 6
    note = staged.plot_cdf().get_supxlabel().replace("\n", " ")
    assert "Only the conditions in which all systems ran" in note
    assert "missed their deadline" in note


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda results: results.plot_cdf("qoe"), "did you mean 'qoe_l"),
        (lambda results: results.plot_cdf("vmaf"), "no valid run has a value"),
        (lambda results: results.plot_cdf(width="colum"), "give 'column'"),
        (lambda results: results.plot_bars(systems=["non"]), "did you mean 'none'"),
        (lambda results: results.plot_tradeoff(where={"cache.capacity": "1 MB"}), "did you mean '1MB'"),
        (lambda results: results.plot_differences(systems="none"), "needs two systems"),
    ],
)
def test_bad_arguments_are_refused(results, draw, words):
    with pytest.raises(InputError, match=words):
        draw(results)


def test_a_timeline_shows_the_rates_that_its_run_met(results):
    axes = results.timeline(system="none").axes[2]
    backhaul, access = (next(line for line in axes.lines if name in line.get_gid()) for name in ("backhaul", "access"))
    assert backhaul.get_xydata()[:2].tolist() == [[0, 6], [4, 3]]
    steps = access.get_xydata()
    down = np.flatnonzero(steps[:, 1] == 0)
    assert (steps[down[0], 0], steps[down[-1] + 1, 0]) == (6, 8)
    (flood,) = axes.collections
    assert flood.get_paths()[0].get_extents().extents == pytest.approx([10, 0, 13, 2], abs=0.1)


def test_timelines_cover_the_systems_that_the_headline_names(results, monkeypatch):
    monkeypatch.setattr(timelines, "MAX_TIMELINES", 5)
    staged = changed(results, qoe_lin=results.summary["system"].map(NAMES.index).astype(float))
    named = {sentence.partition(":")[0] for sentence in findings.finding(staged)[:5]}
    chosen = timelines.chosen_runs(staged)
    assert set(chosen["system"]) == named == set(NAMES[1:])
    assert len(chosen.drop_duplicates(["cache.capacity", "repeat"])) == 1


def test_compared_folders_are_not_pooled_over_their_systems(results, monkeypatch):
    monkeypatch.setattr(timelines, "MAX_TIMELINES", 2)
    worse = changed(results, qoe_lin=results.summary["qoe_lin"] - 3 * (results.summary["system"] == LONG))
    both = combine({"old": results, "new": worse})
    table = headline.headline_table(headline_lineup(both)).numbers.dropna(subset="difference")
    assert table.groupby("system")["difference"].mean().round(6).to_dict() == dict.fromkeys(NAMES, 0) | {LONG: -3}
    assert timelines.chosen_runs(both)[["folder", "system"]].to_numpy().tolist() == [["old", LONG], ["new", LONG]]
    assert len({chart.name for chart in timelines.timelines(both)}) == 2


@pytest.mark.needs("pdflatex")
def test_a_report_gives_a_two_column_paper_its_table_and_figures(results, tmp_path, monkeypatch):
    monkeypatch.setattr(timelines, "MAX_TIMELINES", 0)
    page = results.report(tmp_path / "out").read_text()
    assert page.partition('id="print"')[2].partition("</div>")[0].count("<img") == 4
    table = pd.read_csv(tmp_path / "out/tables/headline.csv")
    gaps = results.differences("system", "none", metrics=["qoe_lin"])
    assert list(table["system"]) == NAMES
    assert table["qoe_lin_ci"].to_numpy() == pytest.approx(results.means("system")["qoe_lin_ci"].to_numpy(), abs=1e-6)
    assert table[["difference", "difference_ci"]][1:].to_numpy() == pytest.approx(
        gaps[["qoe_lin", "qoe_lin_ci"]].to_numpy(), abs=1e-6
    )
    assert "table*" not in (tmp_path / "out/tables/headline.tex").read_text()

    body = r"\input{out/tables/headline}"
    for name in "cdf", "differences", "bars", "trade-off":
        body += rf"\par\noindent\includegraphics[width=\columnwidth]{{out/figures/{name}.pdf}}"
    start = r"\pdfobjcompresslevel=0 \documentclass[twocolumn]{article}\usepackage{graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, input=b"", capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]
    assert b"Overfull" not in done.stdout
    assert r"\newlabel{tab:headline}{{1}" in (tmp_path / "paper.aux").read_text()
    paper = (tmp_path / "paper.pdf").read_bytes()
    assert b"/CIDFontType2" in paper
    assert b"/Type3" not in paper
