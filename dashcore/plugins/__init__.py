"""Finding, seeding and watching the algorithms that a scenario names, built in or a user's own."""

# A class from a notebook is stored in its result folder, as a file that imports this name from here.
from dashcore.plugins.finding import restore

__all__ = ["restore"]
