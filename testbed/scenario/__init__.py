"""From a scenario file to a list of runs: the schema, the loader and the sweep."""
