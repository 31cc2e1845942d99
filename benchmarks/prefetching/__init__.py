"""The benchmark of prefetch policies. docs/lookahead.md describes it.

`cases` makes the scenarios, whose viewers use the ABRs in `rules`. `viewers` runs them, and `draws` turns its rows into
means and intervals. `targets`, `parts`, `packets`, `cost` and `dashjs` are the measurements.
"""
