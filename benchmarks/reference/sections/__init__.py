"""The sections of docs/measurements.md. `page` lists them, and puts them together.

A section is a text in `texts/` and a function that reads the kept CSV files. The function gives the text its figures
and tables, says how to draw its plots, and lists the findings whose wording depends on the data. A test fails when one
of those no longer holds, and the text must then be rewritten.
"""
