"""From a result folder to data frames, means and a report.

`run_rows` measures one run, `frames` holds the rows of all runs, `estimates` computes means and differences, and
`report` shows them. `results` is on top: it loads folders, and has the class that users get.
"""
