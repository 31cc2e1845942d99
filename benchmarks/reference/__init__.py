"""Measures all that the docs report, keeps it in results/reference/, and writes the docs' tables from there."""
