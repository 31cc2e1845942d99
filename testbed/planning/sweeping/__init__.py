"""From a scenario's file and its sweep to a list of runs."""
