"""Finds, loads, seeds and watches the algorithms that a scenario names, whether built in or a user's own.

names      what a plug-in's name says
registry   from a name to an instance
loading    runs a user's file, and forgets it again
stored     brings back a class that a script or a notebook defined
imports    what a Python file imports
reads      which files a plug-in has used
seeding    a plug-in's random numbers
output     where its prints and tracebacks go
stuck      stops a call that does not return
"""

# A class from a notebook is stored in its result folder, as a file that imports this name from here.
from dashcore.plugins.stored import restore

__all__ = ["restore"]
