"""Tools for those who work on the testbed. None of this is installed with it."""
