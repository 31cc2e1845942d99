"""`testbed tune`: a search for the best values of some keys, which is judged on runs that it has never seen.

`ranges` reads what is to be varied, `subject` makes the points of one setting, and `halves` divides the traces or the
seeds. `proposals` asks Optuna what to try, `trials` measures a setting, and `search` leads through all of it.
"""
