"""What a user may write in a scenario: its tables and keys, with their defaults and their checks.

`schema` is the top of the file, and most other modules are one table each. `values` has the kinds of value, such as
rates and times. Whatever needs the network to be laid out is in `testbed.planning`.

docs/scenarios.md is made from the docstrings of these tables and keys, by `scripts/manual/keys.py`. So they speak to
users, and their links start from docs/. A key's last sentence "Left out, it is ..." becomes its default there.
"""
