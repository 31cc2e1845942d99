"""Finds where one result folder is worse than a reference, for `testbed check`.

`matching` says which runs of the two folders stand for the same condition, `losses` has the statistical test, and
`gate` applies it to every condition and metric and puts the outcome into words.
"""
