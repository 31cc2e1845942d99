"""Measures all that the docs report, keeps it in results/reference/, and makes the docs' tables and plots from there.

A part is a function that is given a `Job`, and `parts` lists them. It keeps its data as CSV files in its own folder of
results/reference/, where `records` notes what measured it. `runner` skips the parts that are current, and resumes the
others. `sections` makes docs/measurements.md from the kept data alone, so showing a result differently takes no run. A
paper's part returns its tables in Markdown, which `pages` puts between the marks of the paper's page.
"""
