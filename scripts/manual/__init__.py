"""The pages of the manual that are generated from the code. `make docs` writes them all.

Each page has a module, with its path in `PAGE` and its text from `render()`.

algorithms   the built-in ABRs and policies
api          what plug-ins and Python programs may use
commands     every command and option
keys         every key of a scenario, a study and an inventory
metrics      every column of the CSV files
markdown     turns docstrings into paragraphs and tables
"""

PAGE_MODULES = ("algorithms", "api", "commands", "keys", "metrics")
