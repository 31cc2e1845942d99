"""Everything that a result folder shows: the CSV files, the tables, the figures and report.html."""

from pathlib import Path

from dashcore.collector import collecting_rarely
from testbed.analysis.report import exports
from testbed.analysis.results import Results
from testbed.analysis.windows import mos_by_minute


@collecting_rarely()
def write_report(results: Results, folder: Path, page: bool = True) -> None:
    """The CSV files come first: they are the result, and the rest is drawn from them."""
    exports.write_csv(results.summary, folder / "summary.csv")
    exports.write_csv(results.segments, folder / "segments.csv")
    exports.write_csv(results.caches, folder / "caches.csv")
    exports.write_csv(results.links, folder / "links.csv")
    if results.has_decisions:
        exports.write_csv(results.decisions, folder / "decisions.csv")
    if results.has_edges:
        exports.write_csv(mos_by_minute(results.segments, results.conditions), folder / "minutes.csv")
    # A page that is there already would no longer fit the CSV files.
    if page or (folder / "report.html").exists():
        from testbed.analysis.report.page import write_page

        write_page(results, folder)
