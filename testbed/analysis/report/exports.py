"""A report's tables as files."""

from pathlib import Path

import pandas as pd

from testbed.analysis.report.csv_text import csv_bytes, inert
from testbed.analysis.report.latex import latex_text, write_latex
from testbed.folder.result_folder import write_whole

__all__ = ["inert", "latex_text", "write_csv", "write_latex"]


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_whole(path, csv_bytes(frame))
