"""The videos that an origin can serve, and the files that they are read from."""
