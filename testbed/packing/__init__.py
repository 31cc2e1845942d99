"""Makes an artifact: one zip file with all that it takes to do a result folder's runs again.

`artifact` has the steps. `command` is the command that made the folder, and `original` repeats it, to check that
nothing has changed. `relocating` finds each input a place in the artifact's `tree`, with the help of `plugin_files`.
`rehearsal` checks that the packed inputs give the same runs. `packed_results`, `confirmations` and
`readme` add the rest, and `anonymity` hides the author and scans the finished file.
"""
