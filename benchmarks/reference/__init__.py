"""Measures all that the docs report, keeps it in results/reference/, and writes the docs' tables from there.

A part is a function that is given a `Job`, and returns tables in Markdown. `__main__` lists the parts. A table of
targets has a row for every check of its benchmarks, and a table of claims has one for every claim of its study.
"""
