"""Turns a scenario's file and its sweep into a list of runs.

`files` reads the file, and `command_line` reads `--set`. `sweep` makes a point of each combination of values, with the
help of `dotted_keys` and `file_paths`. `systems` reads named systems, and `crossing` makes their points, with the help
of `policies`. `runs` repeats each point, under an id that holds its `fingerprint`.
"""
