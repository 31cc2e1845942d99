"""`testbed confirm`: the pairs of a simulated folder's headline again, on real TCP.

`headline` finds the pairs and chooses the runs, `restoring` makes their points again from the folder's records,
`verdicts` judges the differences, and `confirmation` leads through all of it.
"""
