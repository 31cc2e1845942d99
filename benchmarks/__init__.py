"""Measurements against the project's targets. Run each as `python -m benchmarks.NAME`, on an idle machine.

A benchmark is a function that returns a `Report` or a data frame, and a `main` that prints all of it. Importing one
measures nothing. Benchmarks reach the product through `testbed.run`, `testbed.load_results` and the `testbed` command.
The few that time a part of it from within get their run from `in_process`.
"""
