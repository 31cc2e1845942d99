"""What `testbed inspect` says of a user's file."""
