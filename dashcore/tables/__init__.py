"""The one reader of the tables that users bring: traces, segment sizes, quality scores and session logs.

Start at `table.read_table`. From the bottom up:

    cells    splits a line into cells
    layout   finds the separator, and the line on which the data starts
    names    says what a column's name means, and which unit it states
    table    gives the header, the rows, and the numbers in them
    times    reads a column of dates and times of day

What could be read in two ways is refused, with the cause and a way out.
"""
