"""From each node's event log to its numbers. `metrics` says what each number is, and roles add theirs to a `ledger`."""
